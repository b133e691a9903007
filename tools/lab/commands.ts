import type { CommandEntry } from "../cli/command.js";

export const LAB_COMMANDS: Readonly<Record<string, CommandEntry>> = {
  demo: { summary: "Show two slices on three sites, one of them flooded", load: () => import("./demo.js") },
  lab: { summary: "Run a whole overlay from one file", load: () => import("./lab-commands.js") },
  option: { summary: "Write and test a code option of your own", load: () => import("../option/commands.js") },
  mobility: {
    summary: "Move mobiles among stations, and hand their bearers over",
    load: () => import("../mobility/commands.js"),
  },
};
