import type { CommandEntry } from "../cli/command.js";

export const PLC_COMMANDS: Readonly<Record<string, CommandEntry>> = {
  plc: { summary: "Run or manage a PLC, the authority over people, nodes and slices", load: () => import("./plc.js") },
};
