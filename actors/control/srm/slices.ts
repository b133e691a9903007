/** The node's slices: those of its config file, those that the operator adds, and those of its PLC. */
import { isDeepStrictEqual } from "node:util";
import { refuse } from "../../../runtime/errors.js";
import { isInterrupted, type Link } from "../../../runtime/threads/link.js";
import { RMP } from "../actor-names.js";
import { SLICES_MAX } from "../config.js";
import { saveSlice } from "./books.js";
import type { Machinery } from "./machinery.js";
import type { Change, SliceRecord } from "./records.js";

/** What the SRM asks of the RMP. */
export interface SliceSockets {
  serve(slices: readonly string[]): Promise<void>;
}

const RMP_WAIT_MS = 60_000;

export class Slices {
  private readonly rmp: Link<SliceSockets>;

  constructor(private readonly node: Machinery) {
    this.rmp = node.links.to(RMP);
  }

  get(name: string): SliceRecord {
    return this.node.books.slices.get(name) ?? refuse(`this node has no slice ${name}`);
  }

  /** The record with nothing that draws on a reservation. */
  without(slice: SliceRecord, reservation: number): SliceRecord {
    return { ...slice, gpe: slice.gpe.filter((share) => share.reservation !== reservation) };
  }

  /**
   * Makes the store follow the config file. A slice that the file no longer lists is suspended if it holds anything,
   * so that a slip in editing loses nothing. Says whether any was suspended or resumed.
   */
  followConfig(): boolean {
    const { books, config } = this.node;
    const listed = new Map(config.slices.map((slice) => [slice.name, slice]));
    const changes: Change[] = [];
    let flipped = false;
    for (const name of new Set([...books.slices.keys(), ...listed.keys()])) {
      const [old, wanted] = [books.slices.get(name), listed.get(name)];
      if (!wanted && old?.source !== "config") continue;
      const { suspended: _, ...kept } = old ?? { gpe: [], suspended: false };
      const record = (wanted ? { ...kept, ...wanted, source: "config" } : { ...kept, suspended: true }) as SliceRecord;
      if (!wanted && this.holdsNothing(record)) changes.push({ table: "slices", key: [name] });
      else if (!isDeepStrictEqual(record, old)) changes.push(saveSlice(record));
      flipped ||= old !== undefined && !old.suspended !== !record.suspended;
    }
    books.commit(changes);
    return flipped;
  }

  async add(slice: SliceRecord): Promise<void> {
    const { books } = this.node;
    const twin = [...books.slices.keys()].find((name) => name.toLowerCase() === slice.name.toLowerCase());
    if (twin) refuse(`this node has a slice ${twin} already`);
    if (books.slices.size >= SLICES_MAX) refuse(`a node may have ${SLICES_MAX} slices`);
    books.commit(saveSlice(slice));
    await this.publish();
  }

  /** Changes a slice's keys, limits or the like, and has its sliver follow. It must be the slice's turn. */
  async update(slice: SliceRecord): Promise<void> {
    if (isDeepStrictEqual(slice, this.get(slice.name))) return;
    this.node.books.commit(saveSlice(slice));
    await this.publish();
  }

  /** Removes a slice and all that it holds. It must be the slice's turn. */
  async remove(name: string): Promise<void> {
    const { books, fastPaths } = this.node;
    const reservations = books.reservationsOf(name).map(({ id }): Change => ({ table: "reservations", key: [id] }));
    await fastPaths.free(books.fastPathsOf(name), [...reservations, { table: "slices", key: [name] }]);
    await this.publish();
  }

  /** Gives each slice that is not suspended its socket, and takes away any other's. */
  async publish(): Promise<void> {
    await this.rmp.whenUp(RMP_WAIT_MS);
    const names = [...this.node.books.slices.values()].flatMap(({ name, suspended }) => (suspended ? [] : name));
    // An RMP that restarts is told again.
    await this.rmp.remote.serve(names).catch((error) => isInterrupted(error) || Promise.reject(error));
  }

  private holdsNothing({ name, gpe }: SliceRecord): boolean {
    const { books } = this.node;
    return gpe.length + books.fastPathsOf(name).length + books.reservationsOf(name).length === 0;
  }
}
