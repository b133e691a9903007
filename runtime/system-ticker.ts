import type { Ticker } from "./clock.js";
import { linux } from "./linux.js";

const CLOCK_MONOTONIC = 1;

/** The host's monotonic clock, the same in every thread and process. */
export class SystemTicker implements Ticker {
  nowMs = Number.NaN;
  /** A timespec: seconds, then nanoseconds, 64 bits each. */
  private readonly time = new Int32Array(4);
  private readonly pointer = linux?.addressOf(this.time) ?? null;

  constructor() {
    this.tick();
  }

  tick(): void {
    // Node's own clocks allocate their result.
    if (linux) linux.clock_gettime(CLOCK_MONOTONIC, this.pointer);
    else [this.time[0], this.time[2]] = process.hrtime();
    this.nowMs = this.time[0] * 1e3 + this.time[2] / 1e6;
  }
}
