/** A control socket's frames: a 32-bit big-endian length, and then one MessagePack value of that many bytes. */
// This entry point leaves out the native add-on, which takes longer to load than a command takes to run.
import { Packr } from "msgpackr/pack";
import { Unpackr } from "msgpackr/unpack";
import { badUsage, type WireError } from "../errors.js";

export interface Request {
  readonly id: number;
  readonly call: string;
  readonly args?: Readonly<Record<string, unknown>>;
}

/** An error with no id is about the connection, which then closes. */
export type Response =
  { readonly id: number; readonly result?: unknown } | { readonly id?: number; readonly error: WireError };

export interface FrameLimits {
  readonly bytes: number;
  readonly values: number;
}

export const REQUEST_LIMITS: FrameLimits = { bytes: 1 << 20, values: 1 << 17 };
export const RESPONSE_LIMITS: FrameLimits = { bytes: 1 << 26, values: 1 << 24 };
export const DEPTH_MAX = 16;
const PREFIX_BYTES = 4;

const packer = new Packr({
  useRecords: false,
  variableMapSize: true,
  skipValues: [undefined],
  encodeUndefinedAsNil: true,
});
const unpacker = new Unpackr({ useRecords: false, mapsAsObjects: true, int64AsType: "number", copyBuffers: true });

/** Plain MessagePack, with no extension types. */
export function pack(value: unknown): Buffer {
  return packer.pack(value);
}

/** For bytes that this program wrote. Anyone else's go through a FrameReader. */
export function unpack(bytes: Uint8Array): unknown {
  return unpacker.unpack(bytes);
}

export function encodeFrame(value: unknown): Buffer {
  const body = pack(value);
  const frame = Buffer.allocUnsafe(PREFIX_BYTES + body.length);
  frame.writeUInt32BE(body.length);
  frame.set(body, PREFIX_BYTES);
  return frame;
}

/** By first byte from 0xc0 on: the bytes of its length field or fixed value, and what that length counts. */
const TYPES: readonly (readonly [bytes: number, counts?: "bytes" | "items" | "pairs"] | undefined)[] = [
  ...[[0] as const, undefined, [0] as const, [0] as const],
  ...[1, 2, 4].map((bytes) => [bytes, "bytes"] as const),
  ...Array(3),
  ...[4, 8, 1, 2, 4, 8, 1, 2, 4, 8].map((bytes) => [bytes] as const),
  ...Array(5),
  ...[1, 2, 4].map((bytes) => [bytes, "bytes"] as const),
  ...[2, 4].map((bytes) => [bytes, "items"] as const),
  ...[2, 4].map((bytes) => [bytes, "pairs"] as const),
];

/** Walks a value without building it, since a decoder trusts the depth and the lengths that it is given. */
function checkShape(body: Buffer, valuesMax: number): void {
  const cutShort = (): never => badUsage("the frame ends inside a value");
  const open = [1];
  let at = 0;
  for (let values = 1; open.length > 0; values++) {
    if (values > valuesMax) badUsage(`the frame holds more than ${valuesMax} values`);
    const first = at < body.length ? body[at++] : cutShort();
    let children = 0;
    if (first >= 0x80 && first < 0xa0) children = (first & 15) * (first < 0x90 ? 2 : 1);
    else if (first >= 0xa0 && first < 0xc0) at += first & 31;
    else if (first >= 0xc0 && first < 0xe0) {
      const [bytes, counts] = TYPES[first - 0xc0] ?? badUsage("the frame holds a MessagePack extension type");
      if (at + bytes > body.length) cutShort();
      const length = counts ? body.readUIntBE(at, bytes) : 0;
      at += bytes + (counts === "bytes" ? length : 0);
      children = counts === "bytes" ? 0 : length * (counts === "pairs" ? 2 : 1);
    }
    if (at + children > body.length) cutShort();
    open[open.length - 1]--;
    if (children > 0 && open.push(children) > DEPTH_MAX + 1)
      badUsage(`the frame nests deeper than ${DEPTH_MAX} levels`);
    while (open.at(-1) === 0) open.pop();
  }
  if (at < body.length) badUsage("the frame holds more than one value");
}

export class FrameReader {
  private chunks: Buffer[] = [];
  private buffered = 0;
  /** The length of the frame being read, with its prefix, once that is known. */
  private wanted = 0;

  constructor(private readonly limits: FrameLimits) {}

  /** Whether bytes are waiting. */
  get holdsBytes(): boolean {
    return this.buffered > 0;
  }

  push(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.buffered += chunk.length;
  }

  /** The next value, or undefined if its frame is not whole yet. Throws an SppError if the frame is bad. */
  next(): { readonly value: unknown; readonly bytes: number } | undefined {
    if (this.buffered < Math.max(PREFIX_BYTES, this.wanted)) return undefined;
    const bytes = this.chunks.length === 1 ? this.chunks[0] : Buffer.concat(this.chunks);
    this.chunks = [bytes];
    const length = bytes.readUInt32BE();
    if (length > this.limits.bytes) badUsage(`a frame of ${length} bytes is over the limit of ${this.limits.bytes}`);
    this.wanted = PREFIX_BYTES + length;
    if (bytes.length < this.wanted) return undefined;
    const body = bytes.subarray(PREFIX_BYTES, this.wanted);
    this.buffered -= this.wanted;
    this.chunks = this.buffered > 0 ? [bytes.subarray(this.wanted)] : [];
    this.wanted = 0;
    checkShape(body, this.limits.values);
    try {
      return { value: unpack(body), bytes: length };
    } catch {
      return badUsage("the frame is not MessagePack with strings for keys");
    }
  }
}
