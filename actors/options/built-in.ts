import type { CodeOption } from "./code-option.js";
import gtpu from "./gtpu.js";
import ipv4 from "./ipv4.js";
import ipv6 from "./ipv6.js";

export const BUILT_IN_OPTIONS: readonly CodeOption[] = [ipv4, ipv6, gtpu];
