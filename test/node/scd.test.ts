import assert from "node:assert/strict";
import { after, before, beforeEach, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { CaptureReader } from "../../hw/capture/capture-reader.js";
import { forwarded, ipv4 } from "../support/packets.js";
import { Peer } from "../support/peer.js";
import { until } from "../support/programs.js";
import { makeRouter, TestNode } from "../support/test-node.js";

const [FPID, IN, OUT] = [2, 4098, 4099];
let node, peer, inPort, outPort;
const scd = (name, args) => node.operator.call(`scd.${name}`, args);
const own = (name, args) => scd(name, { context: FPID, ...args });
const exitPort = async () => (await peer.through(inPort, ipv4())).port;

async function isDropped(reason, packet = ipv4()) {
  const before = (await node.operator.drops())[reason];
  peer.send(inPort, packet);
  await until(reason, async () => (await node.operator.drops())[reason] === before + 1, 10_000);
}

/** Whether 3 packets of a second each at 8 Kbps are held back. They are then let go. */
async function isSlow() {
  for (let count = 0; count < 3; count++) peer.send(inPort, ipv4({ size: 972 }));
  await until("a backlog", async () => (await own("get_queue_len", { qid: 0 })).packets >= 1, 10_000);
  await scd("set_sched_params", { sid: OUT, ifn: 0, bw_max: "100Mbps", bw_min: "100Mbps" });
  await peer.take(3);
}

async function capturedFrame(args, packet = ipv4()) {
  const { id } = await node.operator.start_capture({ fpid: FPID, points: "out", ...args });
  peer.send(inPort, packet);
  const pieces = [];
  await until(
    "a frame",
    async () => pieces.push(await node.operator.read_capture({ id })) && pieces.at(-1).packets > 0,
  );
  return [...new CaptureReader(Buffer.concat(pieces.map(({ bytes }) => bytes))).frames()][0].bytes.toString("hex");
}

before(async () => {
  node = await TestNode.start({ placement: "spread" });
  await makeRouter(node.bob);
});
after(() => node.stop());
beforeEach(async () => {
  await node.alice.free_fastpath({ fpid: FPID }).catch(() => {});
  peer = await Peer.open();
  ({ inPort, outPort } = await makeRouter(node.alice, { nextPort: peer.port }));
});

test("a fast path made by SCD calls alone forwards, until it is removed", async () => {
  const [fpid, sid] = [40, 5000];
  await node.json("spp", `ctl scd set_fast_path --fpid ${fpid} --copt ipv4 --sram 64 --sram_offset 100000`);
  await scd("set_sched_params", { sid, ifn: 0, bw_max: 1000, bw_min: 1000 });
  await scd("create_mi", { fpid, miid: 1, sid });
  const { port } = await scd("open_port", { sid, fpid, miid: 1, ipaddr: "127.0.0.1" });
  await scd("write_fltr", { context: fpid, dbid: "ingress", fid: 0, key_dport: port, target: 1 });
  await scd("write_fltr", { context: fpid, dbid: "egress", fid: 0, target: sid });
  await scd("bind_queue", { context: fpid, miid: 1, qid_list_type: 1, qid_list: [0, 2] });
  await node.json(
    "spp",
    `ctl scd npe_write_fltr --context ${fpid} --fid 0 --key_proto udp --txdaddr 127.0.0.1 --txdport ${peer.port} --qid 1`,
  );
  assert.deepEqual(await peer.through(port, ipv4()), { bytes: forwarded(ipv4()), port });
  assert.deepEqual((await scd("get_fast_path", { fpid })).sram, { first: 100_000, count: 64 });
  await scd("rem_fast_path", { fpid });
  inPort = port;
  await isDropped("no_fast_path");
  await scd("close_port", { sid });
  (await Peer.open(port)).close();
});

test("context 0 numbers across the card, and any other sees only its own, by its own ids", async () => {
  const { queues, stats, sram, filters } = await scd("get_fast_path", { fpid: FPID });
  assert.deepEqual([queues.first, sram.first], [8, 4096]);
  await exitPort();
  await scd("write_sram", { offset: sram.first + 2, hex: "beef" });
  assert.deepEqual(await scd("set_queue_params", { qid: queues.first, threshold: 777, bw: 5 }), { bw: 5 });
  assert.deepEqual(await own("read_sram", { offset: 2, nbytes: 2 }), { hex: "beef" });
  assert.deepEqual(await scd("read_sram", { context: 1, offset: 2, nbytes: 2 }), { hex: "0000" });
  assert.deepEqual(await own("get_queue_params", { qid: 0 }), { threshold: 777, bw: 5, miid: 2, sid: OUT });
  assert.deepEqual(await scd("read_stats", { sindx: stats.first, flags: "packets" }), {
    preQueue: { packets: 1 },
    postQueue: { packets: 1 },
  });
  assert.equal((await scd("npe_get_fltr_by_fid", { fid: filters.first + 9 })).txdport, peer.port);
  const foreign = [
    ["get_queue_len", { qid: queues.first }],
    ["read_sram", { offset: 4095, nbytes: 2 }],
    ["npe_get_fltr_by_fid", { fid: 9 }],
    ["delete_mi", { fpid: FPID, miid: 1 }],
    ["rem_fast_path", { fpid: FPID }],
    ["set_queue_sched", { qid: 0, sid: OUT }],
    ["set_sched_params", { sid: OUT, ifn: 0, bw_max: 1, bw_min: 1 }],
    ["read_stats", { card: "lc", sindx: IN }],
    ["stop_mes", {}],
  ];
  for (const [name, args] of foreign)
    await assert.rejects(scd(name, { context: 1, ...args }), { code: "refused" }, name);
});

test("the bandwidth calls hold packets back", async () => {
  await scd("set_sched_params", { sid: OUT, ifn: 0, bw_max: 8, bw_min: 8 });
  await isSlow();
  await own("set_mi_bw", { fpid: FPID, miid: 2, bw: 8 });
  await isSlow();
  await scd("set_fpmi_bw", { fpid: FPID, sid: OUT, miid: 2, bw: 8 });
  await isSlow();
});

test("the binding calls move packets between tunnels", async () => {
  await own("set_queue_sched", { qid: 0, sid: IN });
  assert.equal(await exitPort(), inPort);
  await own("unbind_queue_sched", { qid: 0 });
  await isDropped("queue_unbound");
  await own("bind_queue_sched", { qid: 0, sid: OUT });
  assert.equal(await exitPort(), outPort);
  await own("unbind_queue", { qid: 0 });
  await isDropped("queue_unbound");
  await own("bind_queue", { miid: 1, qid_list: 0 });
  await scd("delete_mi", { fpid: FPID, miid: 1 });
  await isDropped("queue_unbound");
});

test("the NPE's filter calls", async () => {
  const key = { key_dport: 2000 };
  await own("npe_write_fltr", { fid: 1, ...key, res_drop: true });
  await isDropped("filter_drop");
  await own("npe_update_result", { fid: 1, res_ld: true });
  await isDropped("no_local_listener");
  assert.deepEqual(
    [await own("npe_get_fltr_by_key", key), await own("npe_lookup_fltr", key)],
    [{ fid: 1, ...key, res_ld: true }, { res_ld: true }],
  );
  await own("npe_rem_fltr_by_key", key);
  assert.equal(await exitPort(), outPort);
  await own("npe_rem_fltr_by_fid", { fid: 9 });
  await isDropped("no_match");
});

test("the line card's filter calls", async () => {
  const [ingress, egress] = [{ dbid: "ingress" }, { dbid: "egress" }];
  const key = { key_sport: peer.port };
  await scd("write_fltr", { ...ingress, fid: 0, ...key, res_drop: true });
  await isDropped("ingress_denied");
  assert.deepEqual(await scd("get_fltr_by_key", { ...ingress, ...key }), { fid: 0, ...key, res_drop: true });
  await assert.rejects(own("get_fltr_by_fid", { ...ingress, fid: 0 }), /no filter 0/);
  await scd("rem_fltr_by_key", { ...ingress, ...key });
  assert.deepEqual(await own("lookup_fltr", { ...ingress, key_daddr: "127.0.0.1", key_dport: inPort }), { target: 1 });
  assert.equal((await own("get_fltr_by_fid", { ...egress, fid: 64 })).target, OUT);
  await own("update_result", { ...egress, fid: 64, target: IN });
  assert.equal(await exitPort(), inPort);
  await own("update_result", { ...egress, fid: 64, target: 4096 });
  await isDropped("egress_denied");
  await own("rem_fltr_by_fid", { ...ingress, fid: 32 });
  await isDropped("ingress_denied");
});

test("the interface table decides a key's interface", async () => {
  await own("npe_write_fltr", { fid: 0, key_ifn: 1, res_drop: true });
  await scd("set_iface_table", { ipaddr: ["127.0.0.9", "127.0.0.1"] });
  await isDropped("filter_drop");
  await scd("set_iface_table", { ipaddr: "127.0.0.9" });
  await isDropped("unknown_interface");
  await scd("set_iface_table", { ipaddr: "127.0.0.1" });
  assert.equal(await exitPort(), outPort);
});

test("the encapsulation calls show in captures", async () => {
  await scd("set_sched_mac", { sid: OUT, dst_mac: "02:00:00:00:00:0a", src_mac: "02-00-00-00-00-0B" });
  await scd("set_src_hwaddr", { mac: "02:00:00:00:00:0c" });
  await scd("set_encap_cb", { sid: OUT, src_ipaddr: "192.0.2.13", dst_mac: "02:00:00:00:00:0e" });
  assert.match(await capturedFrame({ view: "wire" }), /^02000000000a02000000000b0800.{24}7f0000017f000001/);
  assert.match(await capturedFrame({ view: "npe" }), /^02000000000e02000000000c810000020800.{24}c000020d7f000001/);

  const channel = await node.alice.openLocal(FPID);
  await scd("set_encap_gpe", { fpid: FPID, gpe_ipaddr: "127.0.0.5", npe_ipaddr: "127.0.0.6" });
  await own("set_gpe_info", { ex_port: 0x1234, ld_port: 0, ex_qid: 6, ld_qid: 7 });
  assert.match(await capturedFrame({ miid: 0 }, ipv4({ ttl: 1 })), /^45/);
  assert.match(await capturedFrame({ miid: 0, view: "npe" }, ipv4({ ttl: 1 })), /7f0000067f000005.{4}1234/);
  const [{ queues }] = (await node.alice.get_counters()).fastpaths;
  assert.deepEqual(
    queues.filter(({ miid }) => miid === 0).map(({ qid, sent }) => [qid, sent.packets]),
    [
      [6, 2],
      [7, 0],
    ],
  );
  await channel.close();
});

for (const [card, sindx] of [
  ["npe", 0],
  ["lc", 1],
]) {
  test(`${card}: counters are read, cleared, pulled and pushed`, async () => {
    const [listener, flags] = [await Peer.open(), ["pre", "bytes"]];
    await exitPort();
    const { handle } = await own("create_periodic", { card, sindx, period: 100, flags });
    await own("set_callback", { card, handle, port: listener.port });
    assert.deepEqual(JSON.parse((await listener.take(1))[0].bytes).preQueue, { bytes: 64 });
    assert.deepEqual((await own("get_periodic", { card, handle }))[0].preQueue, { bytes: 64 });
    await own("del_periodic", { card, handle });
    await assert.rejects(own("get_periodic", { card, handle }), /no periodic read/);
    await own("clear_stats", { card, sindx });
    assert.deepEqual(await own("read_stats", { card, sindx, flags }), { preQueue: { bytes: 0 } });
  });

  test(`${card}: stop_mes holds packets, and start_mes sends them on`, async () => {
    await scd("stop_mes", { card });
    for (let id = 0; id < 20; id++) peer.send(inPort, ipv4({ id }));
    await sleep(200);
    assert.equal(peer.inbox.length, 0);
    await scd("start_mes", { card });
    assert.deepEqual(
      (await peer.take(20)).map(({ bytes }) => bytes[5]),
      [...Array(20).keys()],
    );
  });
}
