import assert from "node:assert/strict";
import { test } from "node:test";
import { icmp, ipv4 } from "../../test/support/packets.js";
import { SlowPath } from "./icmp.js";

const OWN = "203.0.113.1";
const from = { miid: 2, ipaddr: "127.0.0.1", port: 9 };
const back = { source: OWN, destination: "192.0.2.1" };
const router = (now = () => 0) => new SlowPath([0xcb007101 | 0], 3, now);
const answer = (reason, bytes, slowPath = router()) => slowPath.answer({ ...from, reason, bytes });
const error = (type, code, about, pointer = 0) =>
  icmp(type, code, Buffer.concat([Buffer.of(pointer, 0, 0, 0), about.subarray(0, 548)]), back);

test("it answers as a router must, towards the tunnel that the packet came from", () => {
  const echo = Buffer.from("idsq, and an odd length");
  const cases = [
    ["local", icmp(8, 0, echo, { destination: OWN }), () => icmp(0, 0, echo, back)],
    ["ttl_expired", icmp(8, 0, echo, { destination: OWN, ttl: 1 }), () => icmp(0, 0, echo, back)],
    ["ttl_expired", ipv4({ ttl: 1, size: 1400 }), (about) => error(11, 0, about)],
    ["no_match", icmp(8, 0, echo), (about) => error(3, 0, about)],
    ["local", ipv4({ destination: OWN }), (about) => error(3, 3, about)],
    ["local", ipv4({ destination: OWN, protocol: 6 }), (about) => error(3, 2, about)],
    ["ip_options", ipv4({ options: [131, 3, 4, 0] }), (about) => error(3, 5, about)],
    ["ip_options", ipv4({ options: [1, 7, 9, 0] }), (about) => error(12, 0, about, 21)],
  ];
  for (const [reason, bytes, wanted] of cases)
    assert.deepEqual(answer(reason, bytes), { ...from, bytes: Uint8Array.from(wanted(bytes)) });
  const alert = ipv4({ options: [148, 4, 0, 0] });
  assert.deepEqual(answer("ip_options", alert), { ...from, bytes: alert, resume: true });
});

test("it is silent where an error is forbidden", () => {
  const damaged = icmp(8, 0, Buffer.alloc(4), { destination: OWN }).fill(1, 27);
  const packets = [
    icmp(3, 0, Buffer.alloc(32)),
    icmp(11, 0, Buffer.alloc(32)),
    ipv4({ protocol: 1, size: 20 }),
    ipv4({ fragment: 5 }),
    ipv4({ destination: "224.0.0.5" }),
    ipv4({ destination: "255.255.255.255" }),
    ipv4({ source: "0.0.0.0" }),
    damaged,
  ];
  for (const bytes of packets) assert.equal(answer("no_match", bytes), undefined);
});

test("errors are held to their rate", () => {
  let now = 0;
  const slowPath = router(() => now);
  const burst = () => Array.from({ length: 10 }, () => answer("no_match", ipv4(), slowPath)).filter(Boolean).length;
  assert.equal(burst(), 3);
  now += 700;
  assert.deepEqual([burst(), slowPath.counts.rateLimited], [2, 15]);
});
