/** Makes tunnels behave like real links: it delays packets, in order, and loses some. Other tunnels never come here. */
import type { Ticker } from "../runtime/clock.js";
import { Drop } from "./drop-reasons.js";
import { IdHeap } from "./id-heap.js";

export interface LinkSettings {
  readonly delayMs: number;
  /** Each packet's delay is off by up to this much either way, but none overtakes another. */
  readonly jitterMs: number;
  /** The chance that a packet is lost, from 0 to 1. */
  readonly loss: number;
  /** A ceiling below the tunnel's bandwidth, or 0. */
  readonly rateKbps: number;
  readonly down: boolean;
  /** One seed always gives the same losses and delays. */
  readonly seed: number;
}

export const PLAIN_LINK: LinkSettings = { delayMs: 0, jitterMs: 0, loss: 0, rateKbps: 0, down: false, seed: 1 };

const enum Real {
  DelayMs,
  JitterMs,
  /** Out of 2^RANDOM_BITS. */
  LossBelow,
  Count,
}

const enum Whole {
  Down,
  Seed,
  Random,
  Packets,
  Head,
  Tail,
  Count = 8,
}

/** Few enough that V8 keeps a random number out of the heap. */
const RANDOM_BITS = 30;

export class LinkLines {
  /** By scheduler: 1 if its packets must come through here. */
  readonly impaired: Uint8Array;
  private readonly reals: Float64Array;
  private readonly wholes: Int32Array;
  /** By buffer. */
  private readonly dueMs: Float64Array;
  private readonly next: Int32Array;
  private readonly waiting: IdHeap;

  constructor(
    schedulers: number,
    buffers: number,
    private readonly ticker: Ticker,
  ) {
    this.impaired = new Uint8Array(schedulers);
    this.reals = new Float64Array(schedulers * Real.Count);
    this.wholes = new Int32Array(schedulers * Whole.Count);
    this.dueMs = new Float64Array(buffers);
    this.next = new Int32Array(buffers);
    this.waiting = new IdHeap(new Float64Array(schedulers));
  }

  /** Packets that are under way keep their times. */
  configure(sid: number, link: LinkSettings | undefined): void {
    const { delayMs, jitterMs, loss, down, seed } = link ?? PLAIN_LINK;
    const at = sid * Whole.Count;
    this.reals.set([delayMs, jitterMs, loss * 2 ** RANDOM_BITS], sid * Real.Count);
    if (!link || this.wholes[at + Whole.Seed] !== seed) this.wholes[at + Whole.Random] = seed;
    this.wholes[at + Whole.Seed] = seed;
    this.wholes[at + Whole.Down] = down ? 1 : 0;
    this.review(sid);
  }

  packets(sid: number): number {
    return this.wholes[sid * Whole.Count + Whole.Packets];
  }

  /** Takes a buffer onto a link, or returns why the link loses it. */
  enter(sid: number, buffer: number): Drop {
    const { reals, wholes } = this;
    const real = sid * Real.Count;
    const at = sid * Whole.Count;
    if (wholes[at + Whole.Down] === 1) return Drop.LinkDown;
    if (this.random(at) < reals[real + Real.LossBelow]) return Drop.LinkLoss;
    const offset = (this.random(at) / 2 ** (RANDOM_BITS - 1) - 1) * reals[real + Real.JitterMs];
    this.dueMs[buffer] = this.ticker.nowMs + reals[real + Real.DelayMs] + offset;
    if (wholes[at + Whole.Packets]++ === 0) {
      wholes[at + Whole.Head] = buffer;
      this.waiting.keys[sid] = this.dueMs[buffer];
      this.waiting.set(sid);
    } else {
      this.next[wholes[at + Whole.Tail]] = buffer;
    }
    wholes[at + Whole.Tail] = buffer;
    return Drop.None;
  }

  /** A scheduler whose first packet has reached the far end, or -1. */
  arrived(): number {
    const { waiting } = this;
    return waiting.size > 0 && waiting.keys[waiting.first] <= this.ticker.nowMs ? waiting.first : -1;
  }

  /** Takes the first buffer off a link that has one. */
  leave(sid: number): number {
    const at = sid * Whole.Count;
    const buffer = this.wholes[at + Whole.Head];
    if (--this.wholes[at + Whole.Packets] === 0) {
      this.waiting.remove(sid);
      this.review(sid);
    } else {
      this.wholes[at + Whole.Head] = this.next[buffer];
      this.waiting.keys[sid] = this.dueMs[this.next[buffer]];
      this.waiting.set(sid);
    }
    return buffer;
  }

  /** Microseconds until `arrived` has something; -1 for never. */
  dueInUs(): number {
    const { waiting } = this;
    return waiting.size === 0
      ? -1
      : Math.max(0, Math.ceil((waiting.keys[waiting.first] - this.ticker.nowMs) * 1000)) | 0;
  }

  /** A link that is plain again is still in use until it is empty, so that nothing overtakes. */
  private review(sid: number): void {
    const real = sid * Real.Count;
    const effect =
      this.reals[real + Real.DelayMs] + this.reals[real + Real.JitterMs] + this.reals[real + Real.LossBelow];
    this.impaired[sid] = effect + this.wholes[sid * Whole.Count + Whole.Down] + this.packets(sid) > 0 ? 1 : 0;
  }

  /** SplitMix32. */
  private random(at: number): number {
    this.wholes[at + Whole.Random] += 0x9e3779b9 | 0;
    let mixed = this.wholes[at + Whole.Random];
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return (mixed ^ (mixed >>> 15)) >>> (32 - RANDOM_BITS);
  }
}
