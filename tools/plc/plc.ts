import type { CommandGroup } from "../cli/command.js";
import serve from "./serve.js";

const plc: CommandGroup = {
  summary: "Run or manage a PLC, the authority over people, nodes and slices",
  example: serve.example,
  fallback: serve,
  commands: {},
};

export default plc;
