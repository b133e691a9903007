import type { CommandEntry } from "../cli/command.js";

export const LAB_COMMANDS: Readonly<Record<string, CommandEntry>> = {};
