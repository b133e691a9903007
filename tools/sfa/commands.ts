import type { CommandEntry } from "../cli/command.js";

export const SFA_COMMANDS: Readonly<Record<string, CommandEntry>> = {
  sfa: { summary: "Use a federation of testbeds, and make PLCs trust each other", load: () => import("./sfa.js") },
};
