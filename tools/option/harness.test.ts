import assert from "node:assert/strict";
import { test } from "node:test";
import { PASS } from "../../actors/options/code-option.js";
import { Harness } from "./harness.js";

const sound = {
  name: "first",
  number: 16,
  keyBytes: 4,
  key: { first: { word: 0, shift: 0, bits: 8, help: "the first byte" } },
  reasons: {},
  parse(packet, key, at) {
    key[at] = packet.data.getUint8(packet.start);
    return PASS;
  },
  rewrite: () => PASS,
};
const filters = "--fid 0 --key_first 1\n--fid 1 --key_first 2 --res_ld\n--fid 2 --key_first 3 --res_drop";
const send = (changes, first = 1) => new Harness({ ...sound, ...changes }, { filters }).send(Uint8Array.of(first, 0));
const rewriting = (work) => ({ rewrite: (packet) => work(packet) ?? PASS });

test("the harness reports each filter's action, and a next hop that the option chose", () => {
  assert.deepEqual(
    [1, 2, 3, 4].map((first) => send({}, first).fate),
    ["forward", "local", "drop", "exception"],
  );
  const { to, qid } = send(rewriting((packet) => packet.sendTo(0x0a000001, 9, 3)));
  assert.deepEqual([to, qid], ["10.0.0.1:9", 3]);
});

function spin() {
  for (;;);
}

for (const [name, changes, message] of [
  ["throws", rewriting(() => assert.fail("oops")), /rewrite threw oops/],
  ["loops", { parse: spin }, /parse did not return/],
  [
    "reads past the end",
    rewriting(({ data, start }) => data.getInt32(start)),
    /beyond the packet.*harness.test.js:\d+/,
  ],
  ["writes in front", rewriting(({ data, start }) => data.setUint8(start - 1, 0)), /wrote in front/],
  ["grows the packet", rewriting((packet) => void packet.length++), /outside the packet/],
  ["moves the start back", rewriting((packet) => void packet.start--), /outside the packet/],
  ["returns no verdict", { rewrite: () => 1 }, /returned 1, which is not/],
  ["leaves the key unwritten", { parse: () => PASS }, /without writing all of the key's field first/],
]) {
  test(`the harness fails an option that ${name}`, () => assert.throws(() => send(changes), message));
}
