import type { CommandEntry } from "../cli/command.js";

export const BOOT_COMMANDS: Readonly<Record<string, CommandEntry>> = {};
