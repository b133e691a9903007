/** A port whose far end is another thread of the node: a ring of whole packets each way. */
import { copyBytes } from "../../shm/copy.js";
import { Message, Packet, type PacketPool } from "../../shm/packet-pool.js";
import { createRing, notifier, type RingMemory, RingReader, RingWriter } from "../../shm/ring.js";
import { Drop } from "../drop-reasons.js";

const RING_PACKETS = 512;

/** Word offsets in a record. */
const enum Slot {
  Length,
  Bytes,
}

export interface Channel {
  /** Towards the datapath, and from it. */
  readonly inbound: RingMemory;
  readonly outbound: RingMemory;
}

export function createChannel(packetBytesMax: number): Channel {
  const width = Slot.Bytes + Math.ceil(packetBytesMax / 4);
  return { inbound: createRing(RING_PACKETS, width), outbound: createRing(RING_PACKETS, width) };
}

function roomOf(ring: RingMemory): number {
  return (ring.width - Slot.Bytes) * 4;
}

/** The datapath's end. One thread may receive while another sends. */
export class RingPort {
  private readonly reader: RingReader;
  private readonly writer: RingWriter;
  private readonly inbound: DataView;
  private readonly outbound: DataView;
  private readonly room: number;

  constructor(
    channel: Channel,
    private readonly pool: PacketPool,
  ) {
    this.reader = new RingReader(channel.inbound);
    this.writer = new RingWriter(channel.outbound, notifier(channel.outbound));
    this.inbound = new DataView(channel.inbound.buffer);
    this.outbound = new DataView(channel.outbound.buffer);
    this.room = roomOf(channel.outbound);
  }

  /** As `Ports.receive`. */
  receive(burst: number, max: number): number {
    const { pool, reader } = this;
    const count = Math.min(max, reader.readable());
    for (let index = 0; index < count; index++) {
      const message = pool.message(burst, index);
      const length = reader.peek(index);
      copyBytes(pool.view, pool.messageOffset(burst, index), this.inbound, (reader.at(index) + Slot.Bytes) * 4, length);
      pool.words[message + Message.Length] = length;
      pool.words[message + Message.SegmentSize] = 0;
      pool.words[message + Message.SourceAddress] = 0;
      pool.words[message + Message.SourcePort] = 0;
    }
    reader.consume(count);
    return count;
  }

  /** As `Ports.send`. */
  send(packets: Int32Array, from: number, to: number): number {
    const { writer } = this;
    const { words, view } = this.pool;
    const writable = writer.writable();
    let sent = 0;
    for (let index = from; index < to; index++) {
      const packet = packets[index];
      const length = words[packet + Packet.Length];
      if (sent === writable || length > this.room) {
        words[packet + Packet.Fate] = sent === writable ? Drop.LocalBacklog : Drop.TooBig;
        continue;
      }
      copyBytes(this.outbound, (writer.at(sent) + Slot.Bytes) * 4, view, words[packet + Packet.Offset], length);
      writer.put(sent++, length);
    }
    writer.publish(sent);
    return to - from - sent;
  }
}

/** The other end. */
export class ChannelEnd {
  private readonly reader: RingReader;
  private readonly writer: RingWriter;
  readonly packetBytesMax: number;

  constructor(readonly channel: Channel) {
    this.reader = new RingReader(channel.outbound);
    this.writer = new RingWriter(channel.inbound);
    this.packetBytesMax = roomOf(channel.inbound);
  }

  /** Waits up to `waitMs` for packets, and returns all there are. */
  async take(waitMs: number): Promise<Uint8Array[]> {
    const { reader } = this;
    await reader.whenReadable(waitMs);
    const bytes = new Uint8Array(this.channel.outbound.buffer);
    const packets = Array.from({ length: reader.readable() }, (_, index) => {
      const start = (reader.at(index) + Slot.Bytes) * 4;
      return bytes.slice(start, start + reader.peek(index));
    });
    reader.consume(packets.length);
    return packets;
  }

  /** Returns how many of the packets, from the first on, found room. None may pass `packetBytesMax`. */
  give(packets: readonly Uint8Array[]): number {
    const { writer } = this;
    const bytes = new Uint8Array(this.channel.inbound.buffer);
    const count = Math.min(packets.length, writer.writable());
    for (let index = 0; index < count; index++) {
      bytes.set(packets[index], (writer.at(index) + Slot.Bytes) * 4);
      writer.put(index, packets[index].length);
    }
    writer.publish(count);
    return count;
  }
}
