import assert from "node:assert/strict";
import { test } from "node:test";
import { backoffMs } from "./supervisor.js";
import { ThreadState } from "./vitals.js";
import { WATCH_INTERVAL_MS, Watchdog } from "./watchdog.js";

/** When a thread that behaves so at each look is taken for hung, if within 5 s. */
function hungAfterMs({ beats = 0, cpuMs = 0, idleMs = 0, blocked = false, state = ThreadState.Running }) {
  let looks = 0;
  const vitals = {
    state,
    get pulse() {
      return looks * beats;
    },
  };
  const watchdog = new Watchdog({
    vitals,
    idleMs: () => looks * idleMs,
    usage: () => ({ cpuMs: looks * cpuMs, blocked }),
    ping() {},
  });
  for (looks = 1; looks * WATCH_INTERVAL_MS < 5000; looks++) if (watchdog.isHung()) return looks * WATCH_INTERVAL_MS;
  return undefined;
}

test("a thread that spins or blocks is found within half a second", () => {
  assert.deepEqual([hungAfterMs({ cpuMs: WATCH_INTERVAL_MS }), hungAfterMs({ blocked: true })], [480, 400]);
});

test("one that works, idles, sleeps, waits for the disk or gets no CPU is left alone", () => {
  const healthy = [
    { beats: 1, cpuMs: 80 },
    { idleMs: 80 },
    { state: ThreadState.Asleep, blocked: true },
    { state: ThreadState.Excused, blocked: true },
    {},
  ];
  assert.deepEqual(healthy.map(hungAfterMs), Array(5).fill(undefined));
});

test("restarts back off, up to 5 s", () => {
  assert.deepEqual([0, 1, 2, 3, 20].map(backoffMs), [0, 25, 50, 100, 5000]);
});
