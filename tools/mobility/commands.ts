import * as value from "../../runtime/text/schemas.js";
import type { CommandGroup } from "../cli/command.js";
import { defineCommand } from "../cli/define-command.js";
import { columns, remark, report } from "../cli/output.js";
import { savePicture } from "../lab/svg.js";
import { type Motion, readMotion } from "./motion-file.js";
import { planMotion, type Update } from "./plan.js";
import { plotPlan } from "./plot.js";

function planned(path: string): { motion: Motion; updates: readonly Update[] } {
  const motion = readMotion(path);
  const { updates, warnings } = planMotion(motion);
  for (const warning of warnings) remark(`warning: ${warning}`);
  return { motion, updates };
}

function planTable({ stations, walks }: Motion, updates: readonly Update[]): string {
  const named = walks[0].mobile !== undefined;
  const head = stations.flatMap(({ name }) => [`${name} loss`, "atten"]);
  const rows = updates.map(({ time, mobile, loss, attenuation, serving }) => [
    time,
    ...(named ? [mobile] : []),
    ...stations.flatMap(({ name }) => [`${loss[name].toFixed(1).padStart(5)} dB`, attenuation[name]]),
    serving,
  ]);
  return columns([["time", ...(named ? ["mobile"] : []), ...head, "serving"], ...rows]);
}

const plan = defineCommand({
  summary: "Print or plot the path losses and handovers of a motion",
  example: "spp mobility plan examples/mobility/walk.yaml --svg walk.svg",
  operands: "FILE",
  flags: { svg: value.text("FILE").optional().describe("plot the plan to this file, in place of the table") },
  run({ svg }, { operands: [path], json }): void {
    const { motion, updates } = planned(path);
    if (svg) savePicture(svg, plotPlan(motion, updates));
    if (!svg || (json && svg !== "-")) report(json, updates, () => planTable(motion, updates));
  },
});

const mobility: CommandGroup = {
  summary: "Move mobiles among stations, and hand their bearers over",
  example: "spp mobility plan examples/mobility/walk.yaml",
  commands: { plan },
};

export default mobility;
