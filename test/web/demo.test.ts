import assert from "node:assert/strict";
import { test } from "node:test";
import { workbench } from "../lab/labs.js";
import { Running, run, until } from "../support/programs.js";

async function snapshot(link) {
  const headers = { authorization: `Bearer ${link.split("#token=")[1]}` };
  return (await fetch(new URL("/api/snapshot", link), { headers })).json();
}

test("the steps that the demo prints open a console on its lab", async (t) => {
  const bench = await workbench(t);
  // Its status tells whether blue lost packets, which the lab's suite checks.
  const { stdout } = await bench.try("demo");
  const lines = stdout.split("To try it yourself:\n")[1].trimEnd().split("\n");
  const [alias] = lines.filter((line) => line.startsWith("  alias "));
  const [up, pingall, watch, down] = lines.filter((line) => line.startsWith("  spp "));
  const script = (line) => ["-c", `${alias ?? ""}\n${line}`];
  for (const line of [up, pingall]) assert.equal((await run("sh", script(line), bench.options)).status, 0, line);

  const words = watch.replace(/#.*/, "").trim().split(" ").slice(1);
  assert.deepEqual(words, ["console", "--lab", "two-slices"]);
  const server = await new Running("spp", [...words, "--listen", "127.0.0.1:0"], bench.options).says(/ready/);
  t.after(() => server.stop());
  const { nodes } = await snapshot(/http:\S+/.exec(server.stdout)[0]);
  assert.deepEqual(
    nodes.map(({ name, fastPaths }) => `${name} ${fastPaths.map(({ slice }) => slice).sort()}`),
    ["slc blue,red", "kc blue,red", "dc blue,red"],
  );
  assert.equal((await run("sh", script(down), bench.options)).status, 0);
});

test("spp demo --console shows the flood, and leaves nothing when it is stopped", async (t) => {
  const bench = await workbench(t);
  const demo = await new Running("spp", ["demo", "--console", "--json"], bench.options).says(/ready/);
  t.after(() => demo.stop());
  const { url } = JSON.parse(demo.stdout);
  await until("blue to flow while red drops", async () => {
    const [blue, red] = (await snapshot(url)).nodes[0].fastPaths.sort((a, b) => a.slice.localeCompare(b.slice));
    return blue.tunnels.some(({ out }) => out.kbps > 0) && red.drops.queue_full?.perSecond > 0;
  });
  assert.equal((await demo.stop("SIGINT")).status, 0);
  assert.deepEqual(await bench.json("lab", "status"), []);
});
