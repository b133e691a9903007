import { Block, BlockOption, BYTE_ORDER_MAGIC, type LinkType } from "./pcapng.js";

export interface CapturedFrame {
  /** The name of the interface to show it on. */
  readonly place: string;
  readonly linkType: LinkType;
  /** Since 1970. */
  readonly timeUs: number;
  readonly bytes: Uint8Array;
  readonly direction: "in" | "out";
  readonly comment?: string;
  /** Frames that the capture missed before this one. */
  readonly missed?: number;
}

function words(...values: number[]): Buffer {
  return Buffer.from(Uint32Array.from(values).buffer);
}

function padded(bytes: Uint8Array): Buffer {
  return Buffer.concat([bytes], Math.ceil(bytes.length / 4) * 4);
}

function option(code: BlockOption, value: Uint8Array): Buffer {
  return Buffer.concat([words(code | (value.length << 16)), padded(value)]);
}

function block(type: Block, ...parts: Buffer[]): Buffer {
  const length = 12 + parts.reduce((sum, part) => sum + part.length, 0);
  return Buffer.concat([words(type, length), ...parts, words(length)]);
}

/** Makes a little-endian pcapng file in pieces. */
export class PcapngWriter {
  private readonly interfaces = new Map<string, number>();
  private pending = [block(Block.Section, words(BYTE_ORDER_MAGIC, 1, -1, -1))];

  /** Declares an interface, if it is new, and returns its number. */
  declare(place: string, linkType: LinkType): number {
    const known = this.interfaces.get(`${linkType} ${place}`);
    if (known !== undefined) return known;
    const name = option(BlockOption.InterfaceName, Buffer.from(place));
    this.pending.push(block(Block.Interface, words(linkType, 0), name, words(BlockOption.End)));
    return this.interfaces.set(`${linkType} ${place}`, this.interfaces.size).size - 1;
  }

  add({ place, linkType, timeUs, bytes, direction, comment, missed }: CapturedFrame): void {
    const id = this.declare(place, linkType);
    const head = words(id, Math.floor(timeUs / 2 ** 32), timeUs % 2 ** 32, bytes.length, bytes.length);
    const options = [option(BlockOption.PacketFlags, words(direction === "in" ? 1 : 2))];
    if (comment) options.push(option(BlockOption.Comment, Buffer.from(comment)));
    if (missed) options.push(option(BlockOption.DropCount, words(missed, 0)));
    this.pending.push(block(Block.Packet, head, padded(bytes), ...options, words(BlockOption.End)));
  }

  /** The next piece of the file. */
  take(): Buffer {
    const bytes = Buffer.concat(this.pending);
    this.pending = [];
    return bytes;
  }
}
