import assert from "node:assert/strict";
import { test } from "node:test";
import { PcapngWriter } from "../../hw/capture/pcapng-writer.js";
import { forwarded, ipv4 } from "../support/packets.js";
import { Peer } from "../support/peer.js";
import { Running, run, until } from "../support/programs.js";
import { makeRouter, TestNode } from "../support/test-node.js";

const SHAPES = [
  [{ placement: "compact" }, 3],
  [{ placement: "spread" }, 11],
  [{ placement: "auto", lanes: 2 }, 4],
  [{ placement: "compact", ports: "dgram" }, 3],
  [{ placement: "spread", ports: "dgram" }, 10],
];

for (const [config, threads] of SHAPES) {
  test(`two slices forward at once, in order and at their rates: ${JSON.stringify(config)}`, async (t) => {
    const node = await TestNode.start(config);
    t.after(() => node.stop());
    assert.equal(new Set((await node.operator.actors()).map(({ thread }) => thread)).size, threads);
    const [peer, slowPeer] = [await Peer.open(), await Peer.open()];
    const fast = await makeRouter(node.alice, { nextPort: peer.port, buffs: 1000 });
    const slow = await makeRouter(node.bob, { nextPort: slowPeer.port, kbps: 800 });
    await node.alice.set_queue_params({ fpid: fast.fpid, qid: 0, threshold: "1MB" });
    const burst = Array.from({ length: 500 }, (_, id) => ipv4({ id, size: 64 + (id % 3) * 700 }));
    const started = performance.now();
    for (let id = 0; id < 50; id++) slowPeer.send(slow.inPort, ipv4({ id, size: 972 }));
    for (const packet of burst) peer.send(fast.inPort, packet);
    assert.deepEqual(
      await peer.take(500),
      burst.map((packet) => ({ bytes: forwarded(packet), port: fast.outPort })),
    );
    await slowPeer.take(50);
    assert.ok(performance.now() - started > 480, "50 packets of 10 ms each");
    const counts = { packets: 500, bytes: Buffer.concat(burst).length };
    assert.deepEqual(await node.alice.read_stats({ fpid: fast.fpid, sindx: 0 }), {
      preQueue: counts,
      postQueue: counts,
    });
    await until("the totals", async () => (await node.operator.status()).packets.sent === 550);
    assert.equal((await node.stop()).status, 0);
  });
}

test("threads stay within the process's affinity mask", async (t) => {
  const node = await TestNode.start({ placement: "spread" }, { prefix: ["taskset", "-c", "0"] });
  t.after(() => node.stop());
  assert.deepEqual(new Set((await node.operator.actors()).flatMap(({ cpus }) => cpus)), new Set([0]));
});

test("spp traffic sends, counts and replays", async (t) => {
  const node = await TestNode.start();
  t.after(() => node.stop());
  const sink = await new Running("spp", "traffic sink --listen 127.0.0.1:0 --count 2000 --json".split(" ")).says(
    /listening on \S+/,
  );
  const port = Number(/:(\d+)/.exec(sink.stderr)[1]);
  const { fpid, inPort } = await makeRouter(node.alice, { nextPort: port, buffs: 4000 });
  await node.alice.set_queue_params({ fpid, qid: 0, threshold: "1MB" });
  const sent = await node.json(
    "spp",
    `traffic send --to 127.0.0.1:${inPort} --rate 10Mbps --size 222 --flows 7 --count 2000`,
  );
  const heard = JSON.parse((await sink.finished).stdout);
  assert.deepEqual([sent.sent, heard.received, heard.lost, heard.reordered, heard.other], [2000, 2000, 0, 0, 0]);
  assert.ok(sent.kbps <= 10_000 && heard.latencyUs.p50 > 0);

  await node.alice.write_fltr({ fpid, fid: 0, key_sport: 1024, res_drop: true });
  const { back } = await node.json(
    "spp",
    `traffic send --to 127.0.0.1:${inPort} --listen 127.0.0.1:${port} --flows 4 --count 400 --pps 4000`,
  );
  assert.deepEqual([back.received, back.lost], [300, 100]);

  const writer = new PcapngWriter();
  const frames = [ipv4(), Buffer.alloc(60), ipv4({ size: 1000 }), ipv4().subarray(0, 30)];
  for (const bytes of frames) writer.add({ place: "a", linkType: 101, timeUs: 0, bytes, direction: "in" });
  const file = node.write("a.pcapng", writer.take());
  assert.deepEqual(
    await node.json("spp", `traffic replay ${file} --to 127.0.0.1:${inPort} --listen 127.0.0.1:${port}`),
    [{ file, frames: 4, sent: 2, received: 2, skipped: { "not IP": 1, "cut short by the capture": 1 } }],
  );
});

test("a state folder that another node holds, and a bad config, get one plain line", async (t) => {
  const node = await TestNode.start();
  t.after(() => node.stop());
  const second = await run("spp", ["node", "--config", node.configPath]);
  assert.match(`${second.status} ${second.stderr}`, /^1 spp: another node is using the state folder .*\n$/);
  assert.equal((await node.alice.get_ifaces()).length, 1);
  const bad = await run("spp", ["node", "--check", "--config", node.write("bad.yaml", "name: a\nplacement: tight")]);
  assert.match(`${bad.status} ${bad.stderr}`, /^2 spp: .*bad.yaml:2: placement: .* use auto, compact, spread\n$/);
});

test("a socket path of over 107 bytes works", async (t) => {
  const node = await TestNode.start({ state: "s".repeat(120) });
  t.after(() => node.stop());
  assert.equal((await node.json("scfg", "get_ifaces"))[0].availBW, 900_000);
  assert.equal((await node.json("spp", "ctl status")).name, "test");
});

test("a port in use is refused; a stored one is taken back when it is free", async (t) => {
  const [node, peer] = [await TestNode.start(), await Peer.open()];
  t.after(() => node.stop());
  const { fpid, inPort } = await makeRouter(node.alice, { nextPort: peer.port });
  await assert.rejects(node.alice.alloc_udp_tunnel({ fpid, bw: 1, port: peer.port }), {
    code: "refused",
    message: /the port is in use/,
  });
  await node.stop();
  const squatter = await Peer.open(inPort);
  await node.start();
  assert.equal((await node.alice.get_fastpaths())[0].tunnels[0].problem, "the port is in use");
  squatter.close();
  await until("the tunnel", async () => !(await node.alice.get_fastpaths())[0].tunnels[0].problem);
  assert.deepEqual((await peer.through(inPort, ipv4())).bytes, forwarded(ipv4()));
});

test("SIGHUP takes up a new config, keeps a dropped slice's things, and ignores a bad file", async (t) => {
  const [node, peer] = [await TestNode.start(), await Peer.open()];
  t.after(() => node.stop());
  const { inPort } = await makeRouter(node.alice, { nextPort: peer.port });
  const reload = async (config, answer) => {
    node.process.stderr = "";
    node.configure(config);
    node.process.child.kill("SIGHUP");
    await node.process.says(answer);
    return (await node.operator["slices.list"]()).map(({ name, state }) => `${name} ${state}`);
  };
  assert.deepEqual(await reload({ slices: ["carol"] }, /config reloaded/), ["alice suspended", "carol active"]);
  await assert.rejects(node.alice.get_ifaces(), { code: "unreachable" });
  (await Peer.open(inPort)).close();
  assert.deepEqual(await reload({ slices: ["../x"] }, /is not a name.*not reloaded/), [
    "alice suspended",
    "carol active",
  ]);
  assert.deepEqual(await reload({ mtu: 1500 }, /a change to mtu needs a restart/), ["alice suspended", "carol active"]);
  assert.deepEqual(await reload({ slices: ["alice"] }, /config reloaded/), ["alice active"]);
  assert.deepEqual((await peer.through(inPort, ipv4())).bytes, forwarded(ipv4()));
});
