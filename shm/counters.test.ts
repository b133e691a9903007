import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Counters } from "./counters.js";

test("counters add as 64-bit integers, and leave their neighbours alone", () => {
  const starts = fc.constantFrom(0n, 2n ** 31n - 3n, 2n ** 32n - 3n, 2n ** 53n, 2n ** 63n - 3n);
  const property = fc.property(starts, fc.array(fc.nat(2 ** 31 - 1)), (start, amounts) => {
    const counters = new Counters(Counters.allocate(3));
    counters.write(1, start);
    for (const amount of amounts) counters.add(1, amount);
    const sum = amounts.reduce((all, amount) => all + BigInt(amount), start);
    assert.deepEqual(
      [counters.read(0), counters.read(1), counters.read(2), counters.isZero(1)],
      [0n, sum, 0n, sum === 0n],
    );
  });
  fc.assert(property, { seed: 1 });
});
