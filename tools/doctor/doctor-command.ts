import { defineCommand } from "../cli/define-command.js";
import { columns, report } from "../cli/output.js";
import { type Finding, findingsOf } from "./findings.js";
import { hostFacts } from "./host-facts.js";

function formatFindings(findings: readonly Finding[]): string {
  return columns(
    findings.flatMap(({ check, state, found, advice }) => [
      [state, check, found],
      ...(advice ? [["", "", advice]] : []),
    ]),
  );
}

export default defineCommand({
  summary: "Report what this host allows a node, and how to improve it",
  details: "Run it as the user who will run the node. It changes nothing, and exits with 1 only if no node can run.",
  example: "spp doctor",
  flags: {},
  async run(_, { json }): Promise<void> {
    const findings = findingsOf(await hostFacts());
    report(json, findings, formatFindings);
    if (findings.some(({ state }) => state === "failed")) process.exitCode = 1;
  },
});
