import assert from "node:assert/strict";
import { test } from "node:test";
import ipv6 from "../../actors/options/ipv6.js";
import { hex, ipv4Packet, ipv6Packet } from "../../test/lab/packets.js";
import { damagedCopies } from "./damage.js";
import { Harness } from "./harness.js";

const PADDING = "00 010400000000";
const CHAIN = [
  [0, PADDING],
  [60, PADDING],
  [43, "02 0400 00000000 20010db8000000000000000000000009"],
  [44, "00 0001 00000007"],
  [51, "04 0000 00000001 00000001 000000000000000000000000"],
];
const router = (filters = "--fid 0") => new Harness(ipv6, { filters });

test("ipv6 lowers the hop limit, trims padding, and changes nothing else", () => {
  const { fate, bytes } = router().send(Buffer.concat([ipv6Packet({ extensions: CHAIN }), hex("0000")]));
  assert.equal(fate, "forward");
  assert.deepEqual(Buffer.from(bytes), ipv6Packet({ extensions: CHAIN, hops: 63 }));
  assert.deepEqual(Buffer.from(router("--fid 0 --key_type 1").send(ipv6Packet(), { keyType: 1 }).bytes), ipv6Packet());
});

test("ipv6 matches on every bit of an address, and on class and flow", () => {
  const harness = router(`
    --fid 0 --key_daddr 2001:db8:1::2 --key_saddr 2001:db8::3
    --fid 1 --key_tclass 0xb8 --key_flow 0x12345
    --fid 2 --key_daddr 2001:db8:1::2/127 --key_saddr 2001:db8::1
    --fid 3 --key_daddr 2001:db8::/32`);
  const packets = [{ first: 0x6b812345 }, { host: 2 }, { host: 3 }, { host: 4 }];
  assert.deepEqual(
    packets.map((fields) => harness.send(ipv6Packet(fields)).fid),
    [1, 2, 2, 3],
  );
});

test("ipv6 finds the ports behind extension headers, but none in a later fragment", () => {
  const harness = router("--fid 0 --key_dport 0:2000\n--fid 1 --key_proto udp");
  assert.equal(harness.send(ipv6Packet({ extensions: CHAIN })).key.key_dport, 2000);
  assert.equal(harness.send(ipv6Packet({ extensions: CHAIN })).fid, 0);
  assert.equal(harness.send(ipv6Packet({ extensions: [[44, "00 0008 00000007"]] })).fid, 1);
});

for (const [name, packet, fate, reason] of [
  ["a short packet", ipv6Packet().subarray(0, 39), "drop", "too_short"],
  ["IPv4", ipv4Packet({ payload: Buffer.alloc(40) }), "drop", "bad_version"],
  ["a length that lies", ipv6Packet().subarray(0, 45), "drop", "bad_total_length"],
  ["an extension past the end", ipv6Packet({ extensions: [[60, "09 010400000000"]] }), "drop", "bad_extension_header"],
  ["a late hop-by-hop header", ipv6Packet({ extensions: [CHAIN[1], CHAIN[0]] }), "drop", "bad_extension_header"],
  ["8 extensions", ipv6Packet({ extensions: Array(8).fill(CHAIN[1]) }), "forward", undefined],
  ["9 extensions", ipv6Packet({ extensions: Array(9).fill(CHAIN[1]) }), "drop", "bad_extension_header"],
  ["a hop limit of 1", ipv6Packet({ hops: 1 }), "exception", "ttl_expired"],
  ["a hop limit of 0", ipv6Packet({ hops: 0 }), "exception", "ttl_expired"],
  ["a router alert", ipv6Packet({ extensions: [[0, "00 0000 05020000"]] }), "exception", "router_alert"],
  ["a 5 inside another option", ipv6Packet({ extensions: [[0, "00 1e04 05020000"]] }), "forward", undefined],
]) {
  test(`ipv6 on ${name}: ${reason ?? fate}`, () => {
    const outcome = router().send(packet);
    assert.deepEqual([outcome.fate, outcome.reason], [fate, reason]);
  });
}

test("ipv6 stays inside damaged packets", () => {
  const harness = router();
  const fates = [...damagedCopies(ipv6Packet({ extensions: CHAIN }), 2000, 1)].map((copy) => harness.send(copy).fate);
  assert.deepEqual(new Set(fates), new Set(["forward", "drop", "exception"]));
});
