import type { ThreadUsage } from "./thread-usage.js";
import { ThreadState } from "./vitals.js";

export const WATCH_INTERVAL_MS = 80;
const HANG_MS = 400;
const EXCUSED_HANG_MS = 60_000;

export interface Patient {
  readonly vitals: { readonly pulse: number; readonly state: ThreadState };
  /** The time that its event loop has spent waiting for events. */
  idleMs(): number;
  usage(): ThreadUsage | undefined;
  /** Asks its event loop for a beat. */
  ping(): void;
}

/**
 * Tells a hung thread from an idle, busy or starved one. A thread that shows no sign of life is charged for the time
 * that it runs or chooses to block, never for time that the host denies it a CPU.
 */
export class Watchdog {
  private pulse = 0;
  private idleMs = 0;
  private stalledMs = 0;
  private cpuMs: number | undefined;

  constructor(private readonly patient: Patient) {}

  /** To be called every WATCH_INTERVAL_MS. */
  isHung(): boolean {
    const { pulse, state } = this.patient.vitals;
    const idleMs = this.patient.idleMs();
    const alive = state === ThreadState.Asleep || pulse !== this.pulse || idleMs > this.idleMs;
    this.pulse = pulse;
    this.idleMs = idleMs;
    if (alive) {
      this.stalledMs = 0;
      this.cpuMs = undefined;
      return false;
    }
    this.patient.ping();
    const usage = this.patient.usage();
    this.stalledMs += !usage || usage.blocked ? WATCH_INTERVAL_MS : usage.cpuMs - (this.cpuMs ?? usage.cpuMs);
    this.cpuMs = usage?.cpuMs;
    return this.stalledMs >= (state === ThreadState.Excused ? EXCUSED_HANG_MS : HANG_MS);
  }
}
