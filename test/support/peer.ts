/** The far end of tunnels: a plain UDP socket on loopback. */
import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { until } from "./programs.js";

export interface Datagram {
  readonly bytes: Buffer;
  /** The port that sent it. */
  readonly port: number;
}

export class Peer {
  readonly inbox: Datagram[] = [];

  static async open(port = 0, address = "127.0.0.1"): Promise<Peer> {
    const socket = createSocket({ type: "udp4", recvBufferSize: 4 << 20 });
    await once(socket.bind(port, address), "listening");
    return new Peer(socket.unref());
  }

  private constructor(private readonly socket: Socket) {
    socket.on("message", (bytes, { port }) => this.inbox.push({ bytes, port }));
  }

  get port(): number {
    return this.socket.address().port;
  }

  send(port: number, bytes: Uint8Array, address = "127.0.0.1"): void {
    this.socket.send(bytes, port, address);
  }

  /** The next so many, once they are there. */
  async take(count: number): Promise<Datagram[]> {
    await until(`${count} datagrams`, () => this.inbox.length >= count, 10_000);
    return this.inbox.splice(0, count);
  }

  async through(port: number, bytes: Uint8Array, address?: string): Promise<Datagram> {
    this.send(port, bytes, address);
    return (await this.take(1))[0];
  }

  close(): void {
    this.socket.close();
  }
}
