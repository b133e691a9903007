import type { CommandEntry } from "../cli/command.js";

export const BOOT_COMMANDS: Readonly<Record<string, CommandEntry>> = {
  boot: {
    summary: "Join a PLC, and run this host as the node that it describes",
    load: () => import("./boot-command.js"),
  },
  nm: { summary: "Call the node manager: tickets, slivers, RSpecs and loans", load: () => import("./nm-command.js") },
};
