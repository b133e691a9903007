/** Files past a limit are refused in plain words, by a program whose heap is too small to build what they describe. */
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { gzipSync } from "node:zlib";
import { run } from "../support/programs.js";
import { TestNode } from "../support/test-node.js";

const node = new TestNode();
before(async () => {
  await node.start();
  await node.alice.alloc_fastpath({ copt: "ipv4", firm: 1000 });
});
after(() => node.stop());

const lines = (count, line) => Array.from({ length: count }, (_, index) => line(index)).join("\n");
const aliases = `a0: &a0 [x, x, x, x, x, x, x, x]\n${lines(12, (n) => `a${n + 1}: &a${n + 1} [${Array(8).fill(`*a${n}`)}]`)}`;
const CONFIG = "spp node --check --config";
const ROUTES = "ip_fpc load_fltrs --fpid 1 --format routes --res_drop --file";

const CASES = [
  ["an endless config", CONFIG, "/dev/zero", /larger than the limit of 1 MiB/],
  ["a config that inflates", CONFIG, gzipSync(Buffer.alloc(64 << 20, 32)), /larger than the limit of 1 MiB/],
  ["aliases of aliases", CONFIG, aliases, /alias/],
  ["nested lists", CONFIG, `slices: ${"[".repeat(500_000)}`, /deeper than 32/],
  ["nested maps", CONFIG, `slices: ${"{a: ".repeat(200_000)}`, /deeper than 32/],
  ["nested keys", CONFIG, "? ".repeat(400_000), /deeper than 32/],
  ["nested blocks", CONFIG, lines(1200, (depth) => `${" ".repeat(depth)}a:`), /deeper than 32/],
  ["a list of half a million", CONFIG, `slices: [${"a,".repeat(500_000)}]`, /more than 500000 tokens/],
  ["a map of many keys", CONFIG, lines(40_000, (key) => `k${key}: 1`), /k0 is not known/],
  ["the longest list that is read", CONFIG, `slices: [${"a,".repeat(160_000)}]`, /more than 4095 entries/],
  ["too many slices", CONFIG, `slices:\n${lines(4096, (slice) => `- s${slice}`)}`, /more than 4095 entries/],
  ["too many nodes", "spp lab check", `nodes:\n${lines(129, (name) => `- n${name}`)}`, /more than 128 entries/],
  ["an endless plnode.txt", "spp boot --check --node-file", "/dev/zero", /larger than the limit of 1 MiB/],
  ["a long reservation", "scfg make_reservation --file", `#${" ".repeat(8 << 20)}`, /over the limit of 1 MiB/],
  ["too many routes", ROUTES, lines(300, (third) => `10.${third >> 8}.${third & 255}.0/24`), /256/],
  ["a long line of routes", ROUTES, "1".repeat(400_000), /4096/],
  ["a large file of routes", ROUTES, "10.0.0.0/8\n".repeat(1 << 20), /the limit for 256 filters/],
];

for (const [name, command, content, message] of CASES) {
  test(name, async () => {
    const [program, ...words] = command.split(" ");
    const file = content === "/dev/zero" ? content : node.write("input.yaml", content);
    const env = { SPP_SOCKET: node.alice.path, NODE_OPTIONS: "--max-old-space-size=256" };
    const { status, stderr } = await run(program, [...words, file], { env });
    assert.match(stderr, message);
    assert.ok([1, 2].includes(status) && stderr.trim().split("\n").length <= 2, stderr);
  });
}
