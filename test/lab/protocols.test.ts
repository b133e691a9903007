import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { connect } from "../../tools/index.js";
import { readDatagrams } from "../../tools/option.js";
import { output, until } from "../support/programs.js";
import { actAs, example, ROOT, workbench } from "./labs.js";
import { gtp, ipv4Packet, ipv6Packet, udp } from "./packets.js";

/** The Wireshark wiki's sample, if it is at hand. */
const V6_CAPTURE = process.env.SPP_V6_CAPTURE ?? join(ROOT, "../shared/data/captures/v6.pcap");
const HOP_LIMIT = 7;

/** The given fields of each packet. Bare packets go in as raw IP, and the rest in UDP to GTP-U's port. */
async function decode(bench, packets, ...fields) {
  const frames = packets.map((packet) =>
    packet[0] >> 4 === 3 ? ipv4Packet({ payload: udp(2152, 2152, packet) }) : packet,
  );
  const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
  const records = frames.flatMap((frame) => [words(0, 0, frame.length, frame.length), frame]);
  const file = join(bench.folder, "out.pcap");
  writeFileSync(file, Buffer.concat([words(0xa1b2c3d4, 0x00040002, 0, 0, 65535, 101), ...records]));
  const tshark = (...flags) => output("tshark", ["-n", "-r", file, "-o", "ip.check_checksum:TRUE", ...flags]);
  assert.equal(await tshark("-Y", "_ws.malformed || ip.checksum.status == 0"), "");
  return (await tshark("-T", "fields", ...fields.flatMap((field) => ["-e", field]))).replace(/\n$/, "").split("\n");
}

test("IPv6 crosses an ipv6 fast path with only its hop limit changed, and tshark decodes it", async (t) => {
  const bench = await workbench(t);
  const lab = await bench.up(`namespaces: false
nodes: [a]
slices: [{ name: six, option: ipv6 }]
hosts: [{ name: in, node: a }, { name: out, node: a, prefixes: ["::/0"] }]`);
  const [from, to] = [await actAs(t, lab, "in"), await actAs(t, lab, "out")];
  const chain = [
    [0, "00 010400000000"],
    [60, "00 010400000000"],
    [44, "00 0000 00000007"],
  ];
  const sample = existsSync(V6_CAPTURE) ? readDatagrams(V6_CAPTURE, "ip").map(({ bytes }) => bytes) : [];
  const packets = [ipv6Packet(), ipv6Packet({ extensions: chain }), ipv6Packet({ hops: 1 }), ...sample];
  const lively = packets.filter((packet) => packet[HOP_LIMIT] > 1);
  for (const packet of packets) from.send(packet);
  await until("the packets", () => to.heard.length === lively.length);
  t.diagnostic(`${sample.length} packets of v6.pcap sent; ${packets.length - lively.length - 1} had no hops left`);

  const lowered = (packet) => Buffer.from(packet).fill(packet[HOP_LIMIT] - 1, HOP_LIMIT, HOP_LIMIT + 1);
  assert.deepEqual(to.heard, lively.map(lowered));
  assert.equal((await connect(lab.nodes[0].fastPaths[0].socket).drops()).ttl_expired, packets.length - lively.length);
  assert.equal((await decode(bench, to.heard, "ipv6.hlim")).filter(Boolean).length, lively.length);
});

test("tshark decodes all that a gtpu fast path sends", async (t) => {
  const bench = await workbench(t);
  const lab = await bench.up(
    "namespaces: false\nnodes: [gw]\nslices: [{name: lte, option: gtpu}]\nhosts: [{name: peer, node: gw}]",
  );
  const peer = await actAs(t, lab, "peer");
  const [txdaddr, txdport] = peer.endpoint.split(":");
  const { socket, fpid } = lab.nodes[0].fastPaths[0];
  const text = `--fid 0 --key_daddr 10.45.0.2 --key_gtp 0 --res_teid 0x11
    --fid 1 --key_daddr6 2001:db8:1::2 --res_teid 0x12 --res_container downlink --res_qfi 9
    --fid 2 --key_teid 1 --res_teid 0x13
    --fid 3 --key_teid 2`;
  await connect(socket).load_fltrs({ fpid, file: { text }, txdaddr, txdport, qid: 0 });

  const payload = ipv4Packet();
  const cases = [
    [payload, "0xff 0x00000011"],
    [ipv6Packet(), "0xff 0x00000012 9"],
    [
      gtp({
        teid: 1,
        sequence: 7,
        extensions: [
          [0x7f, "0000"],
          [0x85, "1005"],
        ],
        payload,
      }),
      "0xff 0x00000013 0x0007 5",
    ],
    [gtp({ teid: 1, type: 254 }), "0xfe 0x00000013"],
    [gtp({ type: 1, sequence: 0x1234 }), "0x02 0x00000000 0x1234 0"],
    [gtp({ teid: 2, extensions: [[0xc0, "0001"]], payload }), ""],
  ];
  for (const [index, [packet]] of cases.entries()) {
    peer.send(packet);
    await until(`answer ${index}`, () => peer.heard.length > index);
  }
  const fields = ["message", "teid", "seq_number", "ext_hdr.pdu_ses_con.qos_flow_id", "recovery"].map(
    (name) => `gtp.${name}`,
  );
  const rows = await decode(bench, peer.heard, ...fields);
  assert.deepEqual(
    rows.map((row) => row.trim().replace(/\s+/g, " ")),
    cases.map(([, expected]) => expected),
  );
  assert.deepEqual(peer.heard.at(-1), payload);
});

test("a mobile that walks between two stations is handed over once, and its streams lose nothing", async (t) => {
  const bench = await workbench(t);
  const lab = await bench.up(`namespaces: false\n${example("mobility/lab.yaml")}`);
  const [server, phone] = [await actAs(t, lab, "server"), await actAs(t, lab, "phone")];
  bench.write("walk.yaml", example("mobility/walk.yaml"));
  let sent = 0;
  const stream = setInterval(() => {
    server.send(ipv4Packet({ from: server.address, to: phone.address, payload: udp(sent, 9) }));
    phone.send(ipv4Packet({ from: phone.address, to: server.address, payload: udp(sent++, 9) }));
  }, 1);
  const played = await bench.json("mobility", "run", "walk.yaml", "--speed", "5").finally(() => clearInterval(stream));
  assert.deepEqual(played.handovers, [{ time: 14, mobile: "ue", from: "enb1", to: "enb2" }]);
  await until("the last packets", () => phone.heard.length >= sent && server.heard.length >= sent);
  for (const { heard } of [phone, server])
    assert.equal(new Set(heard.map((packet) => packet.readUInt16BE(20))).size, sent);
  t.diagnostic(`${sent} packets each way, none lost`);

  const { counters, topology } = await bench.json("lab", "status", "cells");
  assert.deepEqual(
    Object.values(counters)
      .map(({ drops }) => drops)
      .filter((drops) => Object.keys(drops).length),
    [{ gtp_end_marker: 1 }],
  );
  assert.equal(counters["enb1/lte"].drops.gtp_end_marker, 1);
  for (const station of ["enb1", "enb2"])
    assert.ok(counters[`${station}/lte`].tunnels.every(({ sent }) => sent.packets > 100));
  const radio = await connect(lab.nodes[1].fastPaths[0].socket).get_endpoint({ fpid: 1, miid: 2 });
  assert.deepEqual([radio.link.rate, radio.link.delay, topology.mobiles[0].serving], [3000, 5, "enb2"]);
  assert.ok(Math.abs(radio.link.loss - 0.05) < 1e-9);
});
