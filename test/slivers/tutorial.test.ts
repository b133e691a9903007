import assert from "node:assert/strict";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Namespace } from "../support/namespaces.js";
import { run, scratchFolder } from "../support/programs.js";
import { needsRoot } from "./logins.js";

const page = readFileSync(new URL("../../../docs/tutorial.md", import.meta.url), "utf8");
const STEP = /^(host|sliver)\$ (.*<<END\n[\s\S]*?\nEND|.*)\n((?:(?!host\$|sliver\$|```).*\n)*)/gm;
const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

test("the tutorial's own commands print what it shows", needsRoot, async () => {
  const [folder, namespace] = [scratchFolder(), await Namespace.make()];
  writeFileSync(
    join(folder, "spp"),
    `#!/bin/sh\nexec ${process.execPath} ${new URL("../../tools/bin/spp.js", import.meta.url).pathname} "$@"\n`,
  );
  chmodSync(join(folder, "spp"), 0o755);
  const login = `${/`(ssh .*?)`/.exec(page)[1]} -n -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o LogLevel=ERROR`;
  const steps = [...page.matchAll(STEP)];
  const commands = steps.map(
    ([, place, command]) => `${place === "host" ? command : `${login} ${quoted(command)}`}\necho '<step>'`,
  );
  const cleanUp =
    "trap 'spp ctl slivers reset hello --socket tutorial/control.sock 2>/dev/null; kill $(jobs -p) 2>/dev/null; wait' ERR";
  const { status, stdout, stderr } = await run("bash", ["-ec", [cleanUp, ...commands, "wait"].join("\n")], {
    prefix: namespace.prefix,
    cwd: folder,
    env: { PATH: `${folder}:${process.env.PATH}` },
  });
  assert.equal(status, 0, stdout + stderr);
  const outputs = stdout.split("<step>\n");
  assert.equal(steps.length, page.match(/^(host|sliver)\$ /gm).length);
  for (const [index, [, , command, shown]] of steps.entries())
    assert.ok(outputs[index].includes(shown.trimEnd()), `${command}\nprinted:\n${outputs[index]}`);
});
