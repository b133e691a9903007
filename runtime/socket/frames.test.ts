import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { SppError } from "../errors.js";
import { encodeFrame, FrameReader, REQUEST_LIMITS } from "./frames.js";

function framed(body) {
  return Buffer.concat([Buffer.from(Uint32Array.of(body.length).buffer).reverse(), Buffer.from(body)]);
}

function decode(bytes) {
  const reader = new FrameReader(REQUEST_LIMITS);
  reader.push(bytes);
  return reader.next()?.value;
}

test("values survive however their frames are cut into pieces", () => {
  const values = fc.array(
    fc.jsonValue({ maxDepth: 5 }).map((value) => JSON.parse(JSON.stringify(value).replaceAll("__proto__", "p"))),
  );
  const property = fc.property(values, fc.integer({ min: 1, max: 50 }), (values, size) => {
    const [reader, got, bytes] = [new FrameReader(REQUEST_LIMITS), [], Buffer.concat(values.map(encodeFrame))];
    for (let at = 0; at < bytes.length; at += size) {
      reader.push(bytes.subarray(at, at + size));
      for (let frame = reader.next(); frame; frame = reader.next()) got.push(frame.value);
    }
    assert.deepEqual([got, reader.holdsBytes], [values, false]);
  });
  fc.assert(property, { seed: 1 });
});

test("garbage and damaged frames give a value or a plain error", () => {
  const good = encodeFrame({
    id: 1,
    call: "mem_write",
    args: { hex: Buffer.alloc(9), list: [1.5, -70000, "text", null] },
  }).subarray(4);
  const damaged = fc.array(fc.tuple(fc.nat(good.length - 1), fc.nat(255)), { maxLength: 4 }).map((edits) => {
    const copy = Buffer.from(good);
    for (const [at, byte] of edits) copy[at] = byte;
    return copy;
  });
  const outcomes = new Set();
  const property = fc.property(fc.oneof(fc.uint8Array({ maxLength: 40 }), damaged), (body) => {
    try {
      decode(framed(body));
      outcomes.add("value");
    } catch (error) {
      assert.ok(error instanceof SppError, error);
      outcomes.add("error");
    }
  });
  fc.assert(property, { seed: 1, numRuns: 20_000 });
  assert.equal(outcomes.size, 2);
  assert.deepEqual(decode(encodeFrame({ still: "works" })), { still: "works" });
});

for (const [name, bytes, message] of [
  ["a length past the limit", Buffer.of(0xff, 0, 0, 0), /over the limit/],
  ["72 kB of nested arrays", framed(Buffer.alloc(72_000, 0x91)), /deeper than 16/],
  ["an array that claims 4 billion items", framed([0xdd, 0xff, 0xff, 0xff, 0xff]), /ends inside/],
  ["a string that claims 4 GB", framed([0xdb, 0xff, 0xff, 0xff, 0xff, 65]), /ends inside/],
  ["an extension type", framed([0xd4, 0x72, 0]), /extension/],
  ["two values", framed([1, 2]), /more than one/],
  ["no value", framed([]), /ends inside/],
  ["too many values", encodeFrame(Array(200_000).fill(0)), /more than 131072 values/],
]) {
  test(`${name} is refused before decoding`, () => assert.throws(() => decode(bytes), message));
}

test("a key cannot set a prototype", () => {
  const value = decode(framed([0x81, 0xa9, ...Buffer.from("__proto__"), 0x81, 0xa1, 120, 1]));
  assert.deepEqual([Object.getPrototypeOf(value), value.x], [Object.prototype, undefined]);
});
