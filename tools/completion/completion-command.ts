import { basename } from "node:path";
import { badUsage } from "../../runtime/errors.js";
import * as value from "../../runtime/text/schemas.js";
import type { Command, CommandEntry } from "../cli/command.js";
import { complete } from "../cli/completion.js";
import { defineCommand } from "../cli/define-command.js";
import { report } from "../cli/output.js";
import { completionScript, SHELLS } from "./scripts.js";

/** `programs` loads each program's commands, by its name. */
export function completionCommand(programs: Readonly<Record<string, () => Promise<CommandEntry>>>): Command {
  return defineCommand({
    summary: `Print the script that completes commands and flags in a shell: ${SHELLS.join(", ")}`,
    example: "source <(spp completion bash)",
    operands: "SHELL...",
    flags: {
      words: value.flag
        .optional()
        .describe("for the script: take a command line, and list what its last word could be"),
    },
    async run({ words }, { operands: [first, ...rest], json }): Promise<void> {
      if (words) {
        const name = basename(first);
        const found = Object.hasOwn(programs, name) ? await complete(await programs[name](), rest) : [];
        if (json || found.length > 0) report(json, found);
        return;
      }
      const shell = SHELLS.find((each) => each === first && rest.length === 0);
      report(json, completionScript(shell ?? badUsage(`name one shell: ${SHELLS.join(", ")}`), Object.keys(programs)));
    },
  });
}
