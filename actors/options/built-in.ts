import type { CodeOption } from "./code-option.js";
import ipv4 from "./ipv4.js";

export const BUILT_IN_OPTIONS: readonly CodeOption[] = [ipv4];
