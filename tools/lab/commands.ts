import type { CommandEntry } from "../cli/command.js";

export const LAB_COMMANDS: Readonly<Record<string, CommandEntry>> = {
  mobility: {
    summary: "Move mobiles among stations, and hand their bearers over",
    load: () => import("../mobility/commands.js"),
  },
};
