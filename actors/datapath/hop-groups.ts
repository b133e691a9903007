/**
 * Sorts a burst's packets by port and then by next hop, keeping each next hop's in order. Packets for one next hop can
 * then leave in one message, however they were mixed on arrival.
 */
import { Limit } from "../../shm/packet-pool.js";
import { Max } from "./settings.js";

const SLOT_BITS = 14;

const enum Group {
  Scheduler,
  Address,
  UdpPort,
  /** Its slot in the hash table. */
  Slot,
  /** The port that sends it, or its fate negated. */
  Target,
  /** How many packets it has, and during the sort where the next of them goes. */
  Count,
  /** The next group of the same port, or 0. */
  Next,
  Words = 8,
}

export class HopGroups {
  /** The ports that have packets. */
  readonly ports = new Int32Array(Limit.PacketsPerBurst);
  portCount = 0;
  /** Descriptors, by port. */
  private readonly sorted = new Int32Array(Limit.PacketsPerBurst);
  /** By place in `ports`: where its packets end in what `sort` returns. */
  readonly portEnds = new Int32Array(Limit.PacketsPerBurst);
  /** Whether the last group found was new, and so needs a target. */
  isNew = false;
  private readonly groups = new Int32Array((Limit.PacketsPerBurst + 1) * Group.Words);
  private readonly slots = new Int32Array(1 << SLOT_BITS);
  /** By port: its first group, or 0. */
  private readonly firstGroups = new Int32Array(Max.Schedulers);
  private readonly packets = new Int32Array(Limit.PacketsPerBurst);
  private readonly packetGroups = new Int32Array(Limit.PacketsPerBurst);
  private groupsEnd: number = Group.Words;
  private packetCount = 0;

  find(sid: number, address: number, udpPort: number): number {
    const { groups, slots } = this;
    let slot = Math.imul(address ^ Math.imul((sid << 16) ^ udpPort, 0x85ebca6b), 0x9e3779b1) >>> (32 - SLOT_BITS);
    for (let group = slots[slot]; group !== 0; group = slots[slot]) {
      this.isNew = false;
      if (
        groups[group + Group.Address] === address &&
        groups[group + Group.UdpPort] === udpPort &&
        groups[group + Group.Scheduler] === sid
      )
        return group;
      slot = (slot + 1) & (slots.length - 1);
    }
    const group = this.groupsEnd;
    this.groupsEnd += Group.Words;
    this.isNew = true;
    slots[slot] = group;
    groups[group + Group.Scheduler] = sid;
    groups[group + Group.Address] = address;
    groups[group + Group.UdpPort] = udpPort;
    groups[group + Group.Slot] = slot;
    groups[group + Group.Count] = 0;
    return group;
  }

  setTarget(group: number, target: number): void {
    this.groups[group + Group.Target] = target;
    if (target < 0) return;
    if (this.firstGroups[target] === 0) this.ports[this.portCount++] = target;
    this.groups[group + Group.Next] = this.firstGroups[target];
    this.firstGroups[target] = group;
  }

  targetOf(group: number): number {
    return this.groups[group + Group.Target];
  }

  add(group: number, packet: number): void {
    this.packets[this.packetCount] = packet;
    this.packetGroups[this.packetCount++] = group;
  }

  /** Returns the descriptors, by port. */
  sort(): Int32Array {
    const { groups, packets, packetGroups, packetCount, sorted } = this;
    this.portEnds[0] = packetCount;
    if (this.groupsEnd <= 2 * Group.Words) return packets;
    for (let index = 0; index < packetCount; index++) groups[packetGroups[index] + Group.Count]++;
    let end = 0;
    for (let place = 0; place < this.portCount; place++) {
      for (let group = this.firstGroups[this.ports[place]]; group !== 0; group = groups[group + Group.Next]) {
        const count = groups[group + Group.Count];
        groups[group + Group.Count] = end;
        end += count;
      }
      this.portEnds[place] = end;
    }
    for (let index = 0; index < packetCount; index++)
      sorted[groups[packetGroups[index] + Group.Count]++] = packets[index];
    return sorted;
  }

  clear(): void {
    for (let group = Group.Words; group < this.groupsEnd; group += Group.Words)
      this.slots[this.groups[group + Group.Slot]] = 0;
    for (let place = 0; place < this.portCount; place++) this.firstGroups[this.ports[place]] = 0;
    this.groupsEnd = Group.Words;
    this.portCount = 0;
    this.packetCount = 0;
  }
}
