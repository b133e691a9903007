import { Limit, Message, Packet, type PacketPool } from "../../shm/packet-pool.js";
import type { Packet as OptionPacket } from "../options/code-option.js";
import { Origin } from "./local-header.js";

const NO_MEMORY = new DataView(new ArrayBuffer(0));

/** Shows a code option one packet of a burst. What an option does not ask for is not read. */
export class PacketCursor implements OptionPacket {
  readonly data: DataView;
  start = 0;
  length = 0;
  ifn = 0;
  sram: DataView = NO_MEMORY;
  dram: DataView = NO_MEMORY;
  burst = 0;
  descriptor = 0;
  private readonly words: Int32Array;

  constructor(readonly pool: PacketPool) {
    this.data = pool.view;
    this.words = pool.words;
  }

  get metaInterface(): number {
    return this.words[this.words[this.descriptor + Packet.Message] + Message.MetaInterface];
  }

  get keyType(): number {
    return this.words[this.words[this.descriptor + Packet.Message] + Message.Origin] & Origin.Sliver;
  }

  get fromSliver(): boolean {
    return this.words[this.words[this.descriptor + Packet.Message] + Message.Origin] !== Origin.Wire;
  }

  prepend(bytes: number): boolean {
    const start =
      bytes >= 0 && bytes <= Limit.HeadroomBytes
        ? this.pool.withHeadroom(this.burst, this.start, this.length, bytes)
        : -1;
    if (start < 0) return false;
    this.start = start;
    this.length += bytes;
    return true;
  }

  sendTo(address: number, port: number, qid: number): void {
    this.words[this.descriptor + Packet.NextAddress] = address;
    this.words[this.descriptor + Packet.NextPort] = port & 0xffff;
    this.words[this.descriptor + Packet.Queue] = qid;
  }

  load(descriptor: number): void {
    this.descriptor = descriptor;
    this.start = this.words[descriptor + Packet.Offset];
    this.length = this.words[descriptor + Packet.Length];
  }

  store(): void {
    this.words[this.descriptor + Packet.Offset] = this.start;
    this.words[this.descriptor + Packet.Length] = this.length;
  }
}
