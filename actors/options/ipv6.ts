/** An IPv6 router. A tunnel's datagram holds one bare IPv6 packet. */
import { type CodeOption, PASS, type Packet, type Verdict, verdicts } from "./code-option.js";
import ipv4 from "./ipv4.js";
import { arrivalFields, transportBits, transportFields } from "./transport-key.js";

/** Byte offsets. */
export const enum Ip6 {
  PayloadLength = 4,
  NextHeader = 6,
  HopLimit = 7,
  Source = 8,
  Destination = 24,
  HeaderBytes = 40,
}

/** The destination comes early, because the TCAM rules most filters out by a key's first four words. */
export const enum Ipv6Key {
  Ports = 0,
  Destination = 1,
  Source = 5,
  Misc = 9,
  ClassAndFlow = 10,
  Spare = 11,
  Words = 12,
}

const enum Next {
  HopByHop = 0,
  Routing = 43,
  Fragment = 44,
  Authentication = 51,
  DestinationOptions = 60,
}

const enum Extension {
  LengthAt = 1,
  /** Where a hop-by-hop header's options start, and where a fragment header's offset is. */
  BodyAt = 2,
  BytesMin = 8,
  FragmentOffsetMask = 0xfff8,
  CountMax = 8,
}

const enum HopOption {
  Pad1 = 0,
  RouterAlert = 5,
}

const reasons = {
  too_short: ipv4.reasons.too_short,
  bad_version: ipv4.reasons.bad_version,
  bad_total_length: ipv4.reasons.bad_total_length,
  bad_extension_header: {
    kind: "drop",
    meaning: "An extension header is cut short or out of place, or there are more than 8.",
  },
  ttl_expired: ipv4.reasons.ttl_expired,
  router_alert: { kind: "exception", meaning: "Its IPv6 hop-by-hop header has the router alert option." },
} as const;
const verdict = verdicts(reasons);

function isExtension(next: number): boolean {
  return (
    next === Next.HopByHop ||
    next === Next.Routing ||
    next === Next.Fragment ||
    next === Next.Authentication ||
    next === Next.DestinationOptions
  );
}

function extensionBytes(data: DataView, at: number, type: number): number {
  if (type === Next.Fragment) return Extension.BytesMin;
  const units = data.getUint8(at + Extension.LengthAt);
  return type === Next.Authentication ? (units + 2) * 4 : (units + 1) * 8;
}

function parse(packet: Packet, key: Int32Array, at: number): Verdict {
  const { data, start, length } = packet;
  if (length < Ip6.HeaderBytes) return verdict.too_short;
  const first = data.getInt32(start);
  if (first >>> 28 !== 6) return verdict.bad_version;
  const totalLength = Ip6.HeaderBytes + data.getUint16(start + Ip6.PayloadLength);
  if (totalLength > length) return verdict.bad_total_length;

  const end = start + totalLength;
  let next = data.getUint8(start + Ip6.NextHeader);
  let header = start + Ip6.HeaderBytes;
  for (let count = 0; header >= 0 && isExtension(next); count++) {
    if (count === Extension.CountMax || header + Extension.BytesMin > end) return verdict.bad_extension_header;
    const bytes = extensionBytes(data, header, next);
    if (header + bytes > end || (next === Next.HopByHop && count > 0)) return verdict.bad_extension_header;
    const laterFragment =
      next === Next.Fragment && (data.getUint16(header + Extension.BodyAt) & Extension.FragmentOffsetMask) !== 0;
    next = data.getUint8(header);
    header = laterFragment ? -1 : header + bytes;
  }

  packet.length = totalLength;
  for (let word = 0; word < 4; word++) {
    key[at + Ipv6Key.Destination + word] = data.getInt32(start + Ip6.Destination + word * 4);
    key[at + Ipv6Key.Source + word] = data.getInt32(start + Ip6.Source + word * 4);
  }
  key[at + Ipv6Key.Misc] = transportBits(packet, next, header, key, at + Ipv6Key.Ports);
  key[at + Ipv6Key.ClassAndFlow] = first & 0x0fffffff;
  key[at + Ipv6Key.Spare] = 0;
  return PASS;
}

function hasRouterAlert(data: DataView, header: number): boolean {
  const end = header + extensionBytes(data, header, Next.HopByHop);
  for (let at = header + Extension.BodyAt; at + 1 < end; ) {
    const type = data.getUint8(at);
    if (type === HopOption.RouterAlert) return true;
    at += type === HopOption.Pad1 ? 1 : 2 + data.getUint8(at + 1);
  }
  return false;
}

function rewrite(packet: Packet): Verdict {
  // The sliver's own packets start here, and have made no hop yet.
  if (packet.keyType === 1) return PASS;
  const { data, start } = packet;
  const hopLimit = data.getUint8(start + Ip6.HopLimit);
  if (hopLimit <= 1) return verdict.ttl_expired;
  const hopByHop = data.getUint8(start + Ip6.NextHeader) === Next.HopByHop;
  if (hopByHop && !packet.fromSliver && hasRouterAlert(data, start + Ip6.HeaderBytes)) return verdict.router_alert;
  data.setUint8(start + Ip6.HopLimit, hopLimit - 1);
  return PASS;
}

const ipv6: CodeOption = {
  name: "ipv6",
  number: 2,
  carriesIp: true,
  keyBytes: Ipv6Key.Words * 4,
  key: {
    ...arrivalFields(Ipv6Key.Misc),
    saddr: { word: Ipv6Key.Source, shift: 0, bits: 128, format: "ipv6", help: "source address" },
    daddr: { word: Ipv6Key.Destination, shift: 0, bits: 128, format: "ipv6", help: "destination address" },
    ...transportFields(Ipv6Key.Misc),
    tclass: { word: Ipv6Key.ClassAndFlow, shift: 20, bits: 8, help: "traffic class" },
    flow: { word: Ipv6Key.ClassAndFlow, shift: 0, bits: 20, help: "flow label" },
  },
  reasons,
  parse,
  rewrite,
};

export default ipv6;
