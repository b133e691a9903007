/**
 * One of the line card's two filter databases, on a packet's outer header.
 *
 * The substrate's filters come first and can only refuse a packet or let it on. Then a filter of the packet's own fast
 * path must say where it goes: to which meta-interface on ingress, and by which port on egress.
 */
import { Protocol } from "../../hw/ip-header.js";
import { type RowLayout, rowLayout } from "../../hw/tcam/rows.js";
import { Table } from "../../hw/tcam/table.js";
import { type LineCardProgram, Max, SUBSTRATE, slots } from "./settings.js";

export const enum OuterKey {
  Ports,
  Source,
  Destination,
  Protocol,
  Words,
}

/** A result is one word: a target, or one of these. */
export const enum Steer {
  Drop = -1,
  /** Dropped by the substrate's filters. Never stored. */
  Forbidden = -2,
}

export const LINE_CARD_LAYOUT: RowLayout = rowLayout(OuterKey.Words * 4, 1);

export class LineCardFilters {
  private readonly tables = slots<Table>(Max.FastPaths + 1);
  private readonly key = Int32Array.of(0, 0, 0, Protocol.Udp);
  private readonly resultAt = LINE_CARD_LAYOUT.resultAt;

  program({ complete, tables }: LineCardProgram): void {
    if (complete) this.tables.fill(undefined);
    for (const [context, edit] of tables ?? []) {
      const table = this.tables[context] ?? new Table(LINE_CARD_LAYOUT);
      table.apply(edit);
      this.tables[context] = table.images.length > 0 ? table : undefined;
    }
  }

  /** A target, or a negative Steer. */
  steer(fpid: number, source: number, sourcePort: number, destination: number, destinationPort: number): number {
    const { key } = this;
    key[OuterKey.Ports] = (sourcePort << 16) | destinationPort;
    key[OuterKey.Source] = source;
    key[OuterKey.Destination] = destination;
    return this.result(SUBSTRATE, 0) === Steer.Drop ? Steer.Forbidden : this.result(fpid, Steer.Drop);
  }

  private result(context: number, otherwise: number): number {
    const table = this.tables[context];
    if (table === undefined) return otherwise;
    const row = table.match(this.key, 0);
    return row < 0 ? otherwise : table.rows[row + this.resultAt];
  }
}
