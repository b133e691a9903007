/**
 * What an open console costs a saturated node, alone and with a scrape every second, which is 60 times as often as
 * Prometheus's default. The node shares its core with `spp console`, whose CPU time so counts against it. The other
 * core has the load, and the program that stands in for the browser and for Prometheus.
 * Usage: console.bench [ROUNDS]
 */
import { fileURLToPath } from "node:url";
import { LOOPBACK, parsePrefix } from "../runtime/text/addresses.js";
import { allowedCpus, pinThread } from "../runtime/threads/affinity.js";
import { Running } from "../test/support/programs.js";
import { makeRouter, TestNode } from "../test/support/test-node.js";
import { sendLoad } from "../tools/traffic/load.js";
import type { SinkReport } from "../tools/traffic/sink.js";
import { TrafficSocket } from "../tools/traffic/traffic-socket.js";
import { inTurns, median, table } from "./report.js";

const ROUNDS = Number(process.argv[2] ?? 15);
const TURN_MS = 1000;
/** A console stays open for long, so the compiler's work on the first readings is left out. */
const WARMING_READINGS = 200;
const FAST_PATHS = [1, 16];
const GBPS = 1e6;
const cpus = allowedCpus();
const options = { prefix: ["taskset", "-c", String(cpus[0])] };

const socket = await TrafficSocket.open({ address: LOOPBACK, port: 0 });
const interfaces = [{ address: "127.0.0.1", bandwidth: 400 * GBPS }];
const node = await TestNode.start({ interfaces, metrics: "127.0.0.1:0" }, options);
const { inPort } = await makeRouter(node.alice, { kbps: 60 * GBPS, nextPort: socket.local.port, buffs: 16_384 });
const [, metrics] = /"metrics":"(.*?)"/.exec((await node.process.says(/"metrics":/)).stderr) ?? [];
const words = ["console", "--socket", node.operator.path, "--listen", "127.0.0.1:0", "--json"];
const server = await new Running("spp", words, options).says(/ready/);
const program = fileURLToPath(new URL("./console-reader.js", import.meta.url));
pinThread([cpus[1] ?? cpus[0]]);
const reader = new Running(process.execPath, [program, JSON.parse(server.stdout).url, metrics]);

async function unwatched(): Promise<number> {
  const { back } = await sendLoad(socket, {
    to: [{ address: LOOPBACK, port: inPort }],
    saddr: 1,
    daddr: parsePrefix("198.51.100.0/24"),
    dport: 9,
    flows: 256,
    size: 64,
    pps: Infinity,
    window: 1024,
    durationMs: TURN_MS,
    back: socket,
    lingerMs: 50,
  });
  return (back as SinkReport).pps / 1000;
}

let readings = 0;
async function read(what: "console" | "both", meanwhile: () => Promise<number> | number = () => 0): Promise<number> {
  reader.child.stdin?.write(`${what}\n`);
  const kpps = await meanwhile();
  await reader.says(new RegExp(`read ${++readings}\\.`));
  return kpps;
}

function watched(what: "console" | "both"): () => Promise<number> {
  return () => read(what, unwatched);
}

function costPercent(ours: readonly number[], base: readonly number[]): number {
  return 100 * (1 - median(ours.map((kpps, round) => kpps / base[round])));
}

const rows: (string | number)[][] = [];
for (const count of FAST_PATHS) {
  for (let made = (await node.operator.get_fastpaths()).length; made < count; made++) await makeRouter(node.bob);
  await inTurns(WARMING_READINGS, [() => read("both")]);
  await inTurns(2, [watched("both")]);
  const [before, alone, both, after] = await inTurns(ROUNDS, [
    unwatched,
    watched("console"),
    watched("both"),
    unwatched,
  ]);
  const around = before.map((kpps, round) => (kpps + after[round]) / 2);
  rows.push([count, median(around), costPercent(alone, around), costPercent(both, around), costPercent(after, before)]);
}
table(["fast paths", "unwatched, kpps", "cost of a console, %", "and a scraper, %", "noise: cost of nothing, %"], rows);
await Promise.all([reader.stop(), server.stop(), socket.close()]);
await node.stop();
