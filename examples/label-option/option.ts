/**
 * A label switch. Each datagram starts with one 32-bit word, laid out like an MPLS label:
 *
 *     label (20 bits) | class (3) | last in the stack (1) | TTL (8)
 *
 * A filter matches the label and the class, and gives the label to send with. SRAM counts the packets of each class.
 */
import { type CodeOption, PASS, type Packet, type Verdict, verdicts } from "spp/option";

const HEADER_BYTES = 4;
const LABEL_SHIFT = 12;
const CLASS_SHIFT = 9;
const CLASS_MASK = 7;
const TTL_MASK = 0xff;
/** As a result, this label means: take the header off. */
const POP = 3;
const COUNTER_BYTES = 4;

const reasons = {
  label_missing: { kind: "drop", meaning: "It is too short to hold a label." },
  label_expired: { kind: "exception", meaning: "Its label's TTL was 1 or 0." },
} as const;
const verdict = verdicts(reasons);

function parse(packet: Packet, key: Int32Array, at: number): Verdict {
  if (packet.length < HEADER_BYTES) return verdict.label_missing;
  key[at] = packet.data.getInt32(packet.start);
  return PASS;
}

function rewrite(packet: Packet, result: Int32Array, at: number): Verdict {
  const { data, start, sram } = packet;
  const header = data.getInt32(start);
  if ((header & TTL_MASK) <= 1) return verdict.label_expired;

  // The slice chooses how much SRAM its fast path has, and that may be none.
  const counter = ((header >>> CLASS_SHIFT) & CLASS_MASK) * COUNTER_BYTES;
  if (counter + COUNTER_BYTES <= sram.byteLength) sram.setUint32(counter, sram.getUint32(counter) + 1);

  if (result[at] === POP) {
    packet.start += HEADER_BYTES;
    packet.length -= HEADER_BYTES;
  } else {
    const belowLabel = header & ((1 << LABEL_SHIFT) - 1);
    data.setInt32(start, (result[at] << LABEL_SHIFT) | (belowLabel - 1));
  }
  return PASS;
}

const option: CodeOption = {
  name: "label",
  number: 16,
  keyBytes: 4,
  key: {
    label: { word: 0, shift: LABEL_SHIFT, bits: 20, help: "the label it arrived with" },
    class: { word: 0, shift: CLASS_SHIFT, bits: 3, help: "its traffic class" },
  },
  result: {
    label: { word: 0, shift: 0, bits: 20, names: { pop: POP }, help: "the label to send with, or pop" },
  },
  reasons,
  parse,
  rewrite,
};

export default option;
