/** Reads the frames of a pcap or pcapng file, in either byte order. */
import { badUsage } from "../../runtime/errors.js";
import { Block, BlockOption, BYTE_ORDER_MAGIC } from "./pcapng.js";

export interface Frame {
  readonly linkType: number;
  readonly timeUs: number;
  readonly bytes: Buffer;
}

const PCAP_MICROSECONDS = 0xa1b2c3d4;
const PCAP_NANOSECONDS = 0xa1b23c4d;
const PCAP_HEADER_BYTES = 24;
const PCAP_RECORD_BYTES = 16;
const BLOCK_BYTES_MIN = 12;
const PACKET_BLOCK_BYTES = 28;

export class CaptureReader {
  /** Why the frames ended early, if they did. */
  damage: string | undefined;
  private littleEndian = true;

  constructor(private readonly file: Buffer) {}

  frames(): Generator<Frame> {
    const { file } = this;
    if (file.length >= PCAP_HEADER_BYTES) {
      if (file.readUInt32LE() === Block.Section) return this.pcapng();
      this.littleEndian = [PCAP_MICROSECONDS, PCAP_NANOSECONDS].includes(file.readUInt32LE());
      if ([PCAP_MICROSECONDS, PCAP_NANOSECONDS].includes(this.word(0))) return this.pcap();
    }
    badUsage("it is not a pcap or pcapng file");
  }

  private word(at: number): number {
    return this.littleEndian ? this.file.readUInt32LE(at) : this.file.readUInt32BE(at);
  }

  private half(at: number): number {
    return this.littleEndian ? this.file.readUInt16LE(at) : this.file.readUInt16BE(at);
  }

  private fits(at: number, length: number): boolean {
    if (at + length > this.file.length) this.damage = `the file is cut short in the record at byte ${at}`;
    return this.damage === undefined;
  }

  private *pcap(): Generator<Frame> {
    const ticksPerUs = this.word(0) === PCAP_NANOSECONDS ? 1000 : 1;
    const linkType = this.word(20) & 0xffff;
    for (let at = PCAP_HEADER_BYTES; at < this.file.length; ) {
      if (!this.fits(at, PCAP_RECORD_BYTES) || !this.fits(at, PCAP_RECORD_BYTES + this.word(at + 8))) return;
      const end = at + PCAP_RECORD_BYTES + this.word(at + 8);
      const timeUs = this.word(at) * 1e6 + this.word(at + 4) / ticksPerUs;
      yield { linkType, timeUs, bytes: this.file.subarray(at + PCAP_RECORD_BYTES, end) };
      at = end;
    }
  }

  private *pcapng(): Generator<Frame> {
    let interfaces: { linkType: number; tickUs: number }[] = [];
    let timeUs = 0;
    for (let at = 0; at < this.file.length && this.fits(at, BLOCK_BYTES_MIN); ) {
      const type = this.word(at);
      if (type === Block.Section) {
        this.littleEndian = this.file.readUInt32LE(at + 8) === BYTE_ORDER_MAGIC;
        interfaces = [];
      }
      const length = this.word(at + 4);
      const damaged = (): undefined => {
        this.damage = `the block at byte ${at} is damaged`;
      };
      if (!this.fits(at, length)) return;
      if (length < BLOCK_BYTES_MIN || length % 4 !== 0) return damaged();
      const end = at + length - 4;
      if (type === Block.Interface) {
        interfaces.push({ linkType: this.half(at + 8), tickUs: this.tickUs(at + 16, end) });
      } else if (type === Block.SimplePacket) {
        if (!interfaces[0]) return damaged();
        const bytes = this.file.subarray(at + 12, Math.min(end, at + 12 + this.word(at + 8)));
        yield { linkType: interfaces[0].linkType, timeUs, bytes };
      } else if (type === Block.Packet || type === Block.OldPacket) {
        const start = at + PACKET_BLOCK_BYTES;
        const from = interfaces[type === Block.Packet ? this.word(at + 8) : this.half(at + 8)];
        if (!from || start > end || start + this.word(at + 20) > end) return damaged();
        timeUs = (this.word(at + 12) * 2 ** 32 + this.word(at + 16)) * from.tickUs;
        yield { linkType: from.linkType, timeUs, bytes: this.file.subarray(start, start + this.word(at + 20)) };
      }
      at += length;
    }
  }

  /** The unit of an interface's times, from its options. */
  private tickUs(start: number, end: number): number {
    for (let at = start; at + 8 <= end; at += 4 + Math.ceil(this.half(at + 2) / 4) * 4) {
      if (this.half(at) !== BlockOption.TimeResolution) continue;
      const power = this.file[at + 4];
      return 1e6 / (power & 0x80 ? 2 ** (power & 0x7f) : 10 ** power);
    }
    return 1;
  }
}
