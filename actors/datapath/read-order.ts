/**
 * Which port the line card reads next.
 *
 * Ports with packets waiting take turns by start-time fair queueing, weighted by bandwidth, so under overload each is
 * read in proportion to its bandwidth. A slice whose lookups have fallen behind is passed over until they catch up.
 */
import { IdHeap } from "../../hw/id-heap.js";
import { Max } from "./settings.js";

/** Virtual time is wound back here, before it grows too large to register a fast tunnel's small steps. */
const VIRTUAL_TIME_MAX = 1e6;

export class ReadOrder {
  private readonly times = new Float64Array(Max.Schedulers);
  private readonly waiting = new IdHeap(this.times);
  private virtualTime = 0.5;
  private readonly weights = new Float64Array(Max.Schedulers);
  private readonly owners = new Int32Array(Max.Schedulers);
  /** By owner: its bursts that the TCAM has parked. */
  private readonly stalls = new Int32Array(Max.FastPaths + 1);
  private readonly shelf = new Int32Array(Max.Schedulers);
  private readonly shelved = new Uint8Array(Max.Schedulers);
  private shelfSize = 0;

  configure(port: number, owner: number, weightKbps: number): void {
    if (this.weights[port] === 0) this.times[port] = 0;
    this.weights[port] = Math.max(1, weightKbps);
    this.owners[port] = owner;
    // It may hold packets from before, which no event would announce.
    this.activate(port);
  }

  forget(port: number): void {
    this.weights[port] = 0;
    this.waiting.remove(port);
  }

  activate(port: number): void {
    if (this.weights[port] === 0 || this.waiting.has(port)) return;
    this.times[port] = Math.max(this.times[port], this.virtualTime);
    this.waiting.set(port);
  }

  /** A port to read, or -1. */
  next(): number {
    while (this.waiting.size > 0) {
      const port = this.waiting.first;
      if (this.stalls[this.owners[port]] === 0) {
        this.virtualTime = this.times[port];
        if (this.virtualTime > VIRTUAL_TIME_MAX) this.windBack();
        return port;
      }
      this.waiting.remove(port);
      if (this.shelved[port] === 0) this.shelf[this.shelfSize++] = port;
      this.shelved[port] = 1;
    }
    return -1;
  }

  drained(port: number): void {
    this.waiting.remove(port);
  }

  charge(port: number, bytes: number): void {
    if (this.weights[port] === 0) return;
    this.times[port] += bytes / this.weights[port];
    if (this.waiting.has(port)) this.waiting.set(port);
  }

  stall(owner: number): void {
    this.stalls[owner]++;
  }

  resume(owner: number): void {
    if (--this.stalls[owner] > 0) return;
    while (this.shelfSize > 0) {
      const port = this.shelf[--this.shelfSize];
      this.shelved[port] = 0;
      this.activate(port);
    }
  }

  private windBack(): void {
    for (let port = 0; port < this.times.length; port++)
      this.times[port] = Math.max(0, this.times[port] - this.virtualTime);
    this.virtualTime = 0;
  }
}
