/** UDP ports on Linux's batching calls. The sockets are listed in shared memory, and outlive the threads that use them. */

import { checked, type Linux, OpenFlag } from "../../runtime/linux.js";
import type { PacketPool } from "../../shm/packet-pool.js";
import { createEpoll, Epoll } from "./epoll.js";
import { LinuxReceiver } from "./linux-receiver.js";
import { LinuxSender } from "./linux-sender.js";
import { Abi, swap16, swap32 } from "./mmsg.js";
import { type PortPlace, type Ports, SOCKET_BUFFER_BYTES } from "./ports.js";

const SOCK_DGRAM = 2;
const SOL_SOCKET = 1;
const SO_SNDBUF = 7;
const SO_RCVBUF = 8;
const SO_SNDBUFFORCE = 32;
const SO_RCVBUFFORCE = 33;
const SO_MEMINFO = 55;
const SK_MEMINFO_DROPS = 8;

const enum Socket {
  /** 0 if the port is closed. */
  Fd,
  Address,
  Port,
  OverflowsSeen,
  SegmentLimit,
  Words = 8,
}

export interface SocketTable {
  readonly buffer: SharedArrayBuffer;
  readonly epollFd: number;
}

export function createSocketTable(linux: Linux, ports: number): SocketTable {
  const epollFd = createEpoll(linux);
  return { buffer: new SharedArrayBuffer(ports * Socket.Words * 4), epollFd };
}

/** Closes the table and every socket in it, once no thread uses them. */
export function closeSocketTable(linux: Linux, table: SocketTable): void {
  const sockets = new Int32Array(table.buffer);
  for (let at = 0; at < sockets.length; at += Socket.Words)
    if (sockets[at + Socket.Fd]) linux.close(sockets[at + Socket.Fd]);
  linux.close(table.epollFd);
}

export class LinuxPorts implements Ports {
  readonly fd: number;
  onLateFailure = (): void => {};
  private readonly sockets: Int32Array;
  private readonly receiver: LinuxReceiver;
  private readonly sender: LinuxSender;
  private readonly epoll: Epoll;

  constructor(
    private readonly linux: Linux,
    table: SocketTable,
    pool: PacketPool,
  ) {
    this.fd = table.epollFd;
    this.sockets = new Int32Array(table.buffer);
    this.receiver = new LinuxReceiver(linux, pool);
    this.sender = new LinuxSender(linux, pool);
    this.epoll = new Epoll(linux, table.epollFd);
  }

  async open(port: number, place: PortPlace): Promise<number> {
    const { linux, sockets } = this;
    const at = port * Socket.Words;
    if (
      sockets[at + Socket.Fd] &&
      sockets[at + Socket.Address] === place.address &&
      sockets[at + Socket.Port] === place.port
    )
      return place.port;
    const fd = checked(
      linux.socket(Abi.AF_INET, SOCK_DGRAM | OpenFlag.NonBlocking | OpenFlag.CloseOnExec, 0),
      "socket",
    );
    const set = (level: number, name: number, value: number): boolean =>
      linux.setsockopt(fd, level, name, Int32Array.of(value), 4) === 0;
    const name = Int32Array.of(Abi.AF_INET | (swap16(place.port) << 16), swap32(place.address), 0, 0);
    try {
      // Only a privileged process may force a size past the host's limit.
      if (!set(SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER_BYTES)) set(SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER_BYTES);
      if (!set(SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_BUFFER_BYTES)) set(SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER_BYTES);
      // A kernel that refuses this delivers datagrams one to a message.
      if (!place.plain) set(Abi.SOL_UDP, Abi.UDP_GRO, 1);
      checked(linux.bind(fd, name, Abi.SockaddrBytes), "bind");
      checked(linux.getsockname(fd, name, Int32Array.of(Abi.SockaddrBytes)), "getsockname");
      this.epoll.watch(fd, port, true, true);
    } catch (error) {
      linux.close(fd);
      throw error;
    }
    this.release(port);
    // A kernel that does not know this option would ignore it on a message too, and send one giant datagram.
    sockets[at + Socket.SegmentLimit] = !place.plain && set(Abi.SOL_UDP, Abi.UDP_SEGMENT, 0) ? 0xffff : 0;
    sockets[at + Socket.Address] = place.address;
    sockets[at + Socket.Port] = swap16(name[0] >>> 16);
    sockets[at + Socket.OverflowsSeen] = 0;
    sockets[at + Socket.Fd] = fd;
    return sockets[at + Socket.Port];
  }

  async close(port: number): Promise<void> {
    this.release(port);
  }

  openPorts(): number[] {
    return [...Array(this.sockets.length / Socket.Words).keys()].filter((port) => this.fdOf(port) >= 0);
  }

  poll(ready: Int32Array): number {
    return this.epoll.poll(ready);
  }

  receive(port: number, burst: number, max: number): number {
    return this.receiver.receive(this.fdOf(port), burst, max);
  }

  send(port: number, packets: Int32Array, from: number, to: number): number {
    const limitAt = port * Socket.Words + Socket.SegmentLimit;
    this.sender.segmentLimit = this.sockets[limitAt];
    const failed = this.sender.send(this.fdOf(port), packets, from, to);
    this.sockets[limitAt] = this.sender.segmentLimit;
    return failed;
  }

  takeOverflows(port: number): number {
    const info = new Int32Array(SK_MEMINFO_DROPS + 1);
    if (this.linux.getsockopt(this.fdOf(port), SOL_SOCKET, SO_MEMINFO, info, Int32Array.of(info.byteLength)) !== 0)
      return 0;
    const seenAt = port * Socket.Words + Socket.OverflowsSeen;
    const fresh = (info[SK_MEMINFO_DROPS] - this.sockets[seenAt]) & 0x7fffffff;
    this.sockets[seenAt] = info[SK_MEMINFO_DROPS];
    return fresh;
  }

  private fdOf(port: number): number {
    return this.sockets[port * Socket.Words + Socket.Fd] || -1;
  }

  private release(port: number): void {
    const fd = this.fdOf(port);
    if (fd < 0) return;
    this.sockets[port * Socket.Words + Socket.Fd] = 0;
    this.epoll.watch(fd, port, false);
    this.linux.close(fd);
  }
}
