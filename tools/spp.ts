import type { CommandGroup } from "./cli/command.js";
import { LAB_COMMANDS } from "./lab/commands.js";
import { PLC_COMMANDS } from "./plc/commands.js";
import { SFA_COMMANDS } from "./sfa/commands.js";
import { WEB_COMMANDS } from "./web/commands.js";

const spp: CommandGroup = {
  summary: "Run nodes of an overlay hosting platform, and the tools around them",
  example: "spp demo",
  commands: { ...LAB_COMMANDS, ...WEB_COMMANDS, ...PLC_COMMANDS, ...SFA_COMMANDS },
};

export default spp;
