import assert from "node:assert/strict";
import { test } from "node:test";
import gtpu from "../../actors/options/gtpu.js";
import { gtp, hex, ipv4Packet, ipv6Packet } from "../../test/lab/packets.js";
import { damagedCopies } from "./damage.js";
import { Harness } from "./harness.js";

const gateway = () =>
  new Harness(gtpu, {
    filters: `
      --fid 0 --key_teid 1
      --fid 1 --key_teid 2 --res_teid 0xfffffff0
      --fid 2 --key_teid 3 --res_teid 30 --res_container uplink --res_qfi 5
      --fid 3 --key_gtp 0 --key_daddr 10.45.0.2 --res_teid 7
      --fid 4 --key_gtp 0 --key_daddr6 2001:db8:1::2 --res_teid 8 --res_container downlink --res_qfi 9
      --fid 5 --key_gtp 0`,
  });
const payload = ipv4Packet();
const RELAYED = 0xfffffff0;
const SESSION = [0x85, "1009"];
const PDCP = [0xc0, "0102"];

for (const [name, packet, expected] of [
  ["takes a packet out of its bearer", gtp({ teid: 1, payload }), payload],
  ["skips optional fields", gtp({ teid: 1, sequence: 9, extensions: [PDCP, SESSION], payload }), payload],
  ["trims what follows the message", Buffer.concat([gtp({ teid: 1, payload }), hex("00")]), payload],
  ["carries what is not IP", gtp({ teid: 1, payload: hex("ffff") }), hex("ffff")],
  ["puts IPv4 in a bearer", payload, gtp({ teid: 7, payload: ipv4Packet({ ttl: 63 }) })],
  [
    "puts IPv6 in a bearer, with a container",
    ipv6Packet(),
    gtp({ teid: 8, extensions: [[0x85, "0009"]], payload: ipv6Packet({ hops: 63 }) }),
  ],
  ["routes bare IP", ipv4Packet({ to: "10.9.9.9" }), ipv4Packet({ to: "10.9.9.9", ttl: 63 })],
  [
    "relays with the optional fields as they are",
    gtp({ teid: 2, sequence: 9, extensions: [PDCP, [0x1f, "aaaa"], [0xbf, "bbbb"]], payload }),
    gtp({ teid: RELAYED, sequence: 9, extensions: [PDCP, [0x1f, "aaaa"], [0xbf, "bbbb"]], payload }),
  ],
  [
    "removes the unknown extensions that must not be relayed",
    gtp({ teid: 2, sequence: 9, extensions: [[0x7f, "aaaa"], PDCP, [0x7e, "bbbbbbbbbbbb"], SESSION], payload }),
    gtp({ teid: RELAYED, sequence: 9, extensions: [PDCP, SESSION], payload }),
  ],
  ["adds a container", gtp({ teid: 3, payload }), gtp({ teid: 30, extensions: [[0x85, "1005"]], payload })],
  [
    "replaces longer headers by a container",
    gtp({ teid: 3, extensions: [PDCP, SESSION], payload }),
    gtp({ teid: 30, extensions: [[0x85, "1005"]], payload }),
  ],
  ["relays an end marker", gtp({ type: 254, teid: 2 }), gtp({ type: 254, teid: RELAYED })],
]) {
  test(`gtpu ${name}`, () => {
    const { fate, bytes } = gateway().send(packet);
    assert.deepEqual([fate, Buffer.from(bytes)], ["forward", expected]);
  });
}

test("gtpu answers an echo with its sequence number and a recovery element", () => {
  for (const extra of ["", "ff00040001aabb"]) {
    const { fate, bytes } = gateway().send(gtp({ type: 1, sequence: 0xbeef, payload: hex(extra) }));
    assert.deepEqual([fate, Buffer.from(bytes)], ["reply", hex("32020006 00000000 beef0000 0e00")]);
  }
});

test("gtpu sends the sliver's own echo request on", () => {
  const echo = gtp({ type: 1, sequence: 1 });
  const { fate, bytes } = new Harness(gtpu, { filters: "--fid 0 --key_type 1" }).send(echo, { keyType: 1 });
  assert.deepEqual([fate, Buffer.from(bytes)], ["forward", echo]);
});

for (const [name, packet, reason] of [
  ["7 bytes", gtp({ teid: 1 }).subarray(0, 7), "too_short"],
  ["GTP'", hex("20ff0000 00000001"), "too_short"],
  ["a length that lies", gtp({ teid: 1, payload }).subarray(0, 20), "bad_total_length"],
  ["missing optional fields", hex("32ff0000 00000001"), "bad_header_length"],
  ["an extension of length 0", hex("34ff0008 00000001 00000085 00000000"), "bad_extension_header"],
  ["9 extensions", gtp({ teid: 1, extensions: Array(9).fill(PDCP), payload }), "bad_extension_header"],
  ["an extension for all", gtp({ teid: 2, extensions: [[0xff, "0000"]], payload }), "gtp_unknown_extension"],
  ["an extension for the endpoint", gtp({ teid: 1, extensions: [[0xbf, "0000"]], payload }), "gtp_unknown_extension"],
  ["an error indication", gtp({ type: 26, sequence: 0 }), "gtp_signalling"],
  ["an unknown tunnel id", gtp({ teid: 99, payload }), "no_match"],
  ["an end marker at the end", gtp({ type: 254, teid: 1 }), "gtp_end_marker"],
  ["an empty G-PDU", gtp({ teid: 1 }), "gtp_empty"],
  ["a spent TTL", ipv4Packet({ ttl: 1 }), "ttl_expired"],
  ["a spent hop limit", ipv6Packet({ hops: 1 }), "ttl_expired"],
]) {
  test(`gtpu on ${name}: ${reason}`, () => assert.equal(gateway().send(packet).reason, reason));
}

test("a gtpu filter on a field matches only packets that have it", () => {
  const harness = new Harness(gtpu, {
    filters: `
      --fid 0 --key_qfi 0
      --fid 1 --key_teid 0
      --fid 2 --key_qfi 9 --key_dport 2000 --key_saddr 10.0.0.1
      --fid 3 --key_daddr 0.0.0.0/1
      --fid 4 --key_daddr6 ::/1
      --fid 5 --key_message end_marker --res_drop`,
  });
  const packets = [
    gtp({ teid: 1, extensions: [SESSION], payload }),
    payload,
    gtp({ teid: 1, payload: ipv6Packet() }),
    gtp({ type: 254, teid: 1 }),
  ];
  assert.deepEqual(
    packets.map((packet) => harness.send(packet).fid),
    [2, 3, 4, 5],
  );
});

test("gtpu stays inside damaged packets", () => {
  const harness = gateway();
  const samples = [1, 2, 3].map((teid) => gtp({ teid, extensions: [[0x7f, "aaaa"], SESSION], payload: ipv6Packet() }));
  const copies = [...samples, payload, gtp({ type: 1, sequence: 1 })].flatMap((one) => [...damagedCopies(one, 800, 1)]);
  const fates = new Set(copies.map((copy) => harness.send(copy).fate));
  assert.deepEqual(fates, new Set(["forward", "drop", "exception", "reply"]));
});
