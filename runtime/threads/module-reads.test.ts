import assert from "node:assert/strict";
import { existsSync, readdirSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { scratchFolder } from "../../test/support/programs.js";
import { ActorThread } from "./actor-thread.js";
import { allowedCpus } from "./affinity.js";
import { createJobPool } from "./job-pool.js";

const folder = scratchFolder();
const parts = Array.from({ length: 200 }, (_, index) => `part-${index}.mjs`);
for (const part of parts) writeFileSync(join(folder, part), "");
writeFileSync(join(folder, "all.mjs"), parts.map((part) => `import "./${part}";`).join("\n"));
const module = pathToFileURL(join(folder, "all.mjs"));

function openParts() {
  return readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).startsWith(join(folder, "part-"));
    } catch {
      return false;
    }
  });
}

const STARTS = {
  "an actor thread": () => {
    const spec = { module: module.href, actors: [], cpus: allowedCpus(), setup: {} };
    const thread = new ActorThread(spec, Boolean, Boolean);
    return [thread.host.start(spec.module, [], {}), () => thread.terminate()];
  },
  "a job thread": () => {
    const pool = createJobPool(module);
    return [pool.run("none", {}), pool.close];
  },
};

for (const [what, start] of Object.entries(STARTS)) {
  test(`${what} that ends while it loads its modules leaves none open`, {
    skip: !existsSync("/proc/self/fd") && "needs /proc",
  }, async () => {
    for (let round = 0; round < 3; round++) {
      const [loading, end] = start();
      let loaded = false;
      // The module exports nothing, so its use fails once it has loaded.
      loading.catch(() => (loaded = true));
      while (!loaded && openParts().length === 0) await nextTurn();
      await end();
      assert.deepEqual(openParts(), []);
    }
  });
}
