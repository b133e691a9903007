import { Limit } from "../../shm/packet-pool.js";
import type { Packet } from "./code-option.js";

export interface Arrival {
  readonly metaInterface: number;
  readonly ifn: number;
  readonly keyType: number;
  readonly sram: DataView;
  readonly dram: DataView;
}

/** One packet in memory of its own, for running a code option outside the datapath. */
export class ScratchPacket implements Packet {
  readonly data: DataView;
  start: number;
  length: number;
  readonly metaInterface: number;
  readonly ifn: number;
  readonly keyType: number;
  readonly fromSliver: boolean;
  readonly sram: DataView;
  readonly dram: DataView;
  /** Set if the option chose the next hop itself. */
  nextHop: { readonly address: number; readonly port: number; readonly qid: number } | undefined;

  constructor(bytes: Uint8Array, arrival: Arrival) {
    // Both `parse` and `rewrite` may put a header in front.
    this.start = 2 * Limit.HeadroomBytes;
    this.length = bytes.length;
    this.data = new DataView(new ArrayBuffer(this.start + bytes.length));
    new Uint8Array(this.data.buffer).set(bytes, this.start);
    this.metaInterface = arrival.metaInterface;
    this.ifn = arrival.ifn;
    this.keyType = arrival.keyType;
    this.fromSliver = arrival.keyType === 1;
    this.sram = arrival.sram;
    this.dram = arrival.dram;
  }

  get bytes(): Uint8Array {
    return new Uint8Array(this.data.buffer, this.start, this.length);
  }

  prepend(bytes: number): boolean {
    if (bytes < 0 || bytes > Math.min(this.start, Limit.HeadroomBytes)) return false;
    this.start -= bytes;
    this.length += bytes;
    return true;
  }

  sendTo(address: number, port: number, qid: number): void {
    this.nextHop = { address, port: port & 0xffff, qid };
  }
}
