import type { CommandEntry } from "../cli/command.js";

export const WEB_COMMANDS: Readonly<Record<string, CommandEntry>> = {};
