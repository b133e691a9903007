import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { SppError } from "../../runtime/errors.js";
import { ipv4 } from "../../test/support/packets.js";
import { CaptureReader } from "./capture-reader.js";
import { ipPacketOf } from "./link-layer.js";
import { PcapngWriter } from "./pcapng-writer.js";

const packet = ipv4({ size: 41 });
const hex = (text) => Buffer.from(text, "hex");
const ethernet = (types, body = packet) => Buffer.concat([Buffer.alloc(12), hex(types), body, Buffer.alloc(5)]);

function pcap(frames, { linkType = 1, bigEndian = false, nanoseconds = false } = {}) {
  const words = (...values) =>
    bigEndian ? Buffer.from(Uint32Array.from(values).buffer).swap32() : Buffer.from(Uint32Array.from(values).buffer);
  const records = frames.flatMap((frame) => [words(2, nanoseconds ? 7000 : 7, frame.length, frame.length), frame]);
  return Buffer.concat([words(nanoseconds ? 0xa1b23c4d : 0xa1b2c3d4, 0x40002, 0, 0, 65535, linkType), ...records]);
}

function pcapng() {
  const writer = new PcapngWriter();
  writer.add({
    place: "a",
    linkType: 101,
    timeUs: 2_000_007,
    bytes: packet,
    direction: "in",
    comment: "note",
    missed: 3,
  });
  return writer.take();
}

const read = (file) => Array.from(new CaptureReader(file).frames(), (frame) => [frame.timeUs, ipPacketOf(frame)]);

test("the packet is found in every byte order, time unit and framing", () => {
  const files = [
    pcap([ethernet("0800")]),
    pcap([ethernet("0800")], { bigEndian: true }),
    pcap([ethernet("0800")], { nanoseconds: true, bigEndian: true }),
    pcap([ethernet("88a80001810000020800")]),
    pcap([Buffer.concat([Buffer.alloc(14), hex("0800"), packet])], { linkType: 113 }),
    pcap([Buffer.concat([hex("0800"), Buffer.alloc(18), packet])], { linkType: 276 }),
    pcap([Buffer.concat([hex("02000000"), packet])], { linkType: 0 }),
    pcap([packet], { linkType: 101 }),
    pcapng(),
  ];
  for (const file of files) assert.deepEqual(read(file), [[2_000_007, packet]]);
});

test("a frame with no whole IP packet says why", () => {
  const reasons = read(pcap([ethernet("0806"), ethernet("0800").subarray(0, 40), Buffer.alloc(3)])).map(
    ([, reason]) => reason,
  );
  assert.deepEqual(reasons, ["not IP (ARP)", "cut short by the capture", "cut short by the capture"]);
  assert.match(read(pcap([packet], { linkType: 105 }))[0][1], /link type 105/);
});

test("a file that is cut short gives the frames before the cut, and says so", () => {
  const reader = new CaptureReader(pcap([packet, packet], { linkType: 101 }).subarray(0, -1));
  assert.deepEqual([[...reader.frames()].length, reader.damage], [1, "the file is cut short in the record at byte 81"]);
});

test("a damaged file never throws anything but a plain error", () => {
  const edits = fc.array(fc.tuple(fc.nat(200), fc.constantFrom(0, 1, 4, 12, 16, 255)), { maxLength: 5 });
  const property = fc.property(
    fc.constantFrom(pcapng(), pcap([ethernet("810000020800")])),
    edits,
    fc.nat(250),
    (file, edits, length) => {
      const copy = Buffer.from(file.subarray(0, length));
      for (const [at, byte] of edits) copy[at] = byte;
      try {
        assert.ok(read(copy).length <= 8);
      } catch (error) {
        assert.ok(error instanceof SppError, error);
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 10_000 });
});
