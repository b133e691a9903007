import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { run, until } from "../support/programs.js";
import { IS_ROOT, isAlive, workbench } from "./labs.js";

test("with root, hosts are namespaces that run any program", { skip: !IS_ROOT && "it needs root" }, async (t) => {
  const bench = await workbench(t);
  const lab = await bench.up(`name: hosts${process.pid}
nodes: [a, b]
links: [[a, b]]
slices: [four, { name: six, option: ipv6 }]
hosts:
  - { name: h1, node: a, slice: four }
  - { name: h2, node: b, slice: four }
  - { name: h3, node: a, slice: six }
  - { name: h4, node: b, slice: six }`);
  assert.deepEqual(
    (await bench.json("lab", "pingall", "lab.yaml")).map(({ received }) => received > 0),
    Array(4).fill(true),
  );

  const inHost = (host, script) => ["lab", "exec", "lab.yaml", host, "--", process.execPath, "-e", script];
  const serve = `net.createServer((socket) => socket.end(Buffer.alloc(1e6))).listen(80, () => fs.writeFileSync("pid", "" + process.pid))`;
  const server = bench.try(...inHost("h2", serve));
  await until("the server", () => readdirSync(bench.folder).includes("pid"));
  const fetch = `let n = 0; net.connect(80, "10.0.0.2").on("data", (d) => { n += d.length }).on("end", () => console.log(n))`;
  assert.equal(await bench.spp(...inHost("h1", fetch)), "1000000\n");

  await bench.spp("lab", "down", "lab.yaml");
  assert.notEqual((await server).status, 0);
  assert.ok(!isAlive(readFileSync(join(bench.folder, "pid"), "utf8")));
  assert.ok(!(await run("ip", ["netns", "list"])).stdout.includes(lab.hosts[0].namespace));
});
