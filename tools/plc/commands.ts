import type { CommandEntry } from "../cli/command.js";

export const PLC_COMMANDS: Readonly<Record<string, CommandEntry>> = {};
