import type { CommandEntry } from "../cli/command.js";

export const SFA_COMMANDS: Readonly<Record<string, CommandEntry>> = {};
