import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { findProgram } from "../../runtime/system-tools.js";
import { output, run, scratchFolder, withProgramsOnPath } from "../support/programs.js";

const needs = (program) => ({ skip: findProgram(program) ? false : `${program} is not installed` });
const doctor = async (prefix) => {
  const findings = JSON.parse(await output("spp", ["doctor", "--json"], { prefix }));
  return Object.fromEntries(findings.map((finding) => [finding.check, finding]));
};

test("doctor sees the cores and descriptors that it is given", needs("prlimit"), async () => {
  const found = await doctor(["prlimit", "--nofile=1000", "taskset", "-c", "0"]);
  assert.deepEqual([found.cores.state, found["open files"].found, found.store.state], ["limited", "1000", "ok"]);
});

test("doctor reports the buffers that an unprivileged tunnel gets", needs("setpriv"), async () => {
  const found = await doctor(process.getuid() === 0 ? ["setpriv", "--bounding-set=-net_admin"] : []);
  const limit = Math.min(4 << 20, Number(readFileSync("/proc/sys/net/core/rmem_max", "utf8")));
  assert.equal(Number.parseInt(found["receive buffers"].found, 10), Math.floor(limit / 1024));
});

/** Each prints what the shell is offered for the words in $LINE. */
const SHELL_DRIVERS = {
  bash: `source <(spp completion bash); eval "COMP_WORDS=($LINE)"; COMP_CWORD=$((\${#COMP_WORDS[@]} - 1))
    $(complete -p "$COMP_WORDS" | cut -d' ' -f5); printf '%s\\n' "\${COMPREPLY[@]}"`,
  zsh: `autoload -U compinit; compinit -D -u; source <(spp completion zsh); eval "words=($LINE)"; CURRENT=$#words
    compadd() { print -l -- \${(P)2} }; _files() { }; $_comps[$words[1]]`,
  fish: `spp completion fish | source; complete -C (string replace "''" "" -- $LINE)`,
};

for (const [shell, driver] of Object.entries(SHELL_DRIVERS)) {
  test(`${shell} completes commands, flags and choices`, needs(shell), async () => {
    const offered = async (LINE) => {
      const home = scratchFolder();
      const env = { ...withProgramsOnPath(), LINE, HOME: home };
      return (await output(shell, ["-c", driver], { env, cwd: home })).split("\n").filter(Boolean).sort();
    };
    assert.deepEqual(await offered("spp doc"), ["doctor"]);
    assert.deepEqual(await offered("scfg --cmd get_ifa"), ["get_ifaces", "get_ifattrs"]);
    assert.deepEqual(await offered("spp node --c"), ["--check", "--config"]);
    assert.deepEqual(await offered("ip_fpc load_fltrs --format ''"), ["classbench", "fltrs", "routes"]);
    assert.deepEqual(await offered("spp node --config ''"), []);
  });
}

test("the systemd units verify, and their commands are ones that spp takes", needs("systemd-analyze"), async () => {
  const shipped = fileURLToPath(new URL("../../../packaging/systemd/", import.meta.url));
  const folder = scratchFolder();
  const [programs] = withProgramsOnPath().PATH.split(":");
  const units = readdirSync(shipped);
  assert.equal(units.length, 3);
  for (const unit of units) {
    const text = readFileSync(join(shipped, unit), "utf8");
    // systemd looks a bare name up in the system's folders, where this checkout is not installed.
    writeFileSync(join(folder, unit), text.replaceAll("=spp ", `=${programs}/spp `));
    const { status, stdout, stderr } = await run("systemd-analyze", [
      "verify",
      "--recursive-errors=no",
      join(folder, unit),
    ]);
    assert.deepEqual([status, stdout + stderr], [0, ""]);
    for (const [, line] of text.matchAll(/^Exec\w+=spp (.*)/gm)) {
      const help = await output("spp", [...line.split(" "), "--help"]);
      for (const flag of line.match(/--\S+/g)) assert.match(help, new RegExp(`^  ${flag}\\b`, "m"));
    }
  }
});
