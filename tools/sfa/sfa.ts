import type { CommandGroup } from "../cli/command.js";
import { AGGREGATE_COMMANDS } from "./aggregate-commands.js";
import { NODE_COMMANDS } from "./node-commands.js";
import { REGISTRY_COMMANDS } from "./registry-commands.js";

const sfa: CommandGroup = {
  summary: "Use a federation of testbeds, and make PLCs trust each other",
  example: "spp sfa allocate east.lab.demo request.xml",
  commands: {
    ...REGISTRY_COMMANDS,
    ...AGGREGATE_COMMANDS,
    node: NODE_COMMANDS,
    trust: { summary: "Show and change the roots that a PLC trusts", load: () => import("./trust-commands.js") },
  },
};

export default sfa;
