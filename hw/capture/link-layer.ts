/** Finds the IP packet in a captured frame. */
import { Ip } from "../ip-header.js";
import type { Frame } from "./capture-reader.js";
import { EtherType, LinkType } from "./pcapng.js";

const IPV6_HEADER_BYTES = 40;
const VLAN_TYPES: readonly number[] = [EtherType.Vlan, EtherType.ServiceVlan, EtherType.OldServiceVlan];
const OTHER_TYPES: Readonly<Record<number, string>> = { 2054: "ARP", 34887: "MPLS", 34916: "PPPoE", 35020: "LLDP" };

/** By link type: the length of its header, and where in it the EtherType is, if it has one. */
const LINKS: Readonly<Record<number, readonly [bytes: number, typeAt?: number]>> = {
  [LinkType.Null]: [4],
  [LinkType.Loop]: [4],
  [LinkType.Ethernet]: [14, 12],
  [LinkType.LinuxCooked]: [16, 14],
  [LinkType.LinuxCooked2]: [20, 0],
  [LinkType.Raw]: [0],
  [LinkType.Ipv4]: [0],
  [LinkType.Ipv6]: [0],
  // Raw IP, as some systems once numbered it.
  12: [0],
  14: [0],
};

/** The packet without any padding, or why there is none. */
export function ipPacketOf({ linkType, bytes }: Frame): Buffer | string {
  const link = LINKS[linkType];
  const cutShort = "cut short by the capture";
  if (!link) return `link type ${linkType} is not Ethernet, Linux cooked, loopback or raw IP`;
  let [start, typeAt] = link;
  while (typeAt !== undefined && start <= bytes.length) {
    const type = bytes.readUInt16BE(typeAt);
    if (type === EtherType.Ipv4 || type === EtherType.Ipv6) break;
    if (!VLAN_TYPES.includes(type)) return `not IP (${OTHER_TYPES[type] ?? `EtherType 0x${type.toString(16)}`})`;
    typeAt = start + 2;
    start += 4;
  }
  if (bytes.length < start + Ip.HeaderBytes) return cutShort;
  const version = bytes[start] >> 4;
  if (version !== 4 && version !== 6) return "not IP";
  const length =
    version === 4 ? bytes.readUInt16BE(start + Ip.TotalLength) : IPV6_HEADER_BYTES + bytes.readUInt16BE(start + 4);
  if (length < Ip.HeaderBytes) return "no length in its IP header, as when captured before segmentation offload";
  return start + length <= bytes.length ? bytes.subarray(start, start + length) : cutShort;
}
