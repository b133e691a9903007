/** Changes one end of a TCP, UDP or ICMP echo packet in place, and keeps its checksums right. */
import { adjustChecksum, Icmp, Ip, Protocol, Tcp, Udp } from "./ip-header.js";

export const enum End {
  Source,
  Destination,
}

export function transportOf(data: DataView, ip: number): number {
  return ip + (data.getUint8(ip) & 15) * 4;
}

/** An echo's id stands for the port of the end that asks. */
function portAt(data: DataView, ip: number, end: End): number {
  return transportOf(data, ip) + (data.getUint8(ip + Ip.Protocol) === Protocol.Icmp ? Icmp.Id : end * 2);
}

export function portOf(data: DataView, ip: number, end: End): number {
  return data.getUint16(portAt(data, ip, end));
}

export function addressOf(data: DataView, ip: number, end: End): number {
  return data.getInt32(ip + Ip.Source + end * 4);
}

function adjusted(checksum: number, from: number, to: number): number {
  return adjustChecksum(adjustChecksum(checksum, from >>> 16, to >>> 16), from & 0xffff, to & 0xffff);
}

export function setAddress(data: DataView, ip: number, end: End, address: number): void {
  data.setUint16(ip + Ip.Checksum, adjusted(data.getUint16(ip + Ip.Checksum), addressOf(data, ip, end), address));
  data.setInt32(ip + Ip.Source + end * 4, address);
}

/** The packet's bytes stop at `limit`, which inside an ICMP error may be before a TCP checksum. */
export function rewriteEnd(data: DataView, ip: number, limit: number, end: End, address: number, port: number): void {
  const protocol = data.getUint8(ip + Ip.Protocol);
  const at =
    transportOf(data, ip) +
    (protocol === Protocol.Tcp ? Tcp.Checksum : protocol === Protocol.Udp ? Udp.Checksum : Icmp.Checksum);
  // A UDP checksum of 0 means none, and so one that comes to 0 is sent as its other form.
  if (at + 2 <= limit && (protocol !== Protocol.Udp || data.getUint16(at) !== 0)) {
    let checksum = adjustChecksum(data.getUint16(at), portOf(data, ip, end), port);
    if (protocol !== Protocol.Icmp) checksum = adjusted(checksum, addressOf(data, ip, end), address);
    data.setUint16(at, protocol === Protocol.Udp ? checksum || 0xffff : checksum);
  }
  data.setUint16(portAt(data, ip, end), port);
  setAddress(data, ip, end, address);
}
