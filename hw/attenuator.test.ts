import assert from "node:assert/strict";
import { test } from "node:test";
import { AttenuatorMatrix, attenuationFor, costHataDb, DEFAULT_RADIO, radioAt } from "./attenuator.js";

test("COST Hata gives PhantomNet's losses, and 3 dB more in a city", () => {
  const path = { frequencyMhz: 1900, stationHeightM: 100, mobileHeightM: 2, metropolitan: false };
  const losses = [1000, 1087, 1149, 2013, 2236].map((distanceM) => Math.round(costHataDb({ ...path, distanceM })));
  assert.deepEqual(losses, [128, 129, 130, 138, 139]);
  assert.equal(Math.round(costHataDb({ ...path, distanceM: 1000, metropolitan: true })), 131);
});

test("an attenuator is set to the loss less 40 dB, from 0 to 95", () => {
  assert.deepEqual([10, 40, 128.4, 128.5, 135, 200].map(attenuationFor), [0, 0, 88, 89, 95, 95]);
});

test("the matrix says which settings change", () => {
  const matrix = new AttenuatorMatrix(2, 2);
  const changes = [matrix.set(0, 1, 40), matrix.set(0, 1, 40.2), matrix.set(1, 0, 40), matrix.set(0, 1, 41)];
  assert.deepEqual(changes, [true, false, true, true]);
  assert.deepEqual([matrix.get(0, 1), matrix.get(1, 0)], [1, 0]);
});

test("the radio map is linear between its points, and level beyond them", () => {
  const at = (db) => [radioAt(DEFAULT_RADIO, db).rateKbps, radioAt(DEFAULT_RADIO, db).loss];
  assert.deepEqual([0, 65, 92, 95].map(at), [
    [100_000, 0],
    [75_000, 0],
    [3000, 0.05],
    [1000, 1],
  ]);
  assert.equal(radioAt(DEFAULT_RADIO.slice(0, 2), 95).rateKbps, 50_000);
});
