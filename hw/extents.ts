/** A run of filters, queues, stats indices or bytes. */
export interface Extent {
  readonly first: number;
  readonly count: number;
}

/** Pools are laid out in this many times their size, so that gaps seldom refuse what admission has allowed. */
export const EXTENT_SLACK = 8;

export function extentHolds({ first, count }: Extent, index: number): boolean {
  return index >= first && index < first + count;
}

/** Hands out extents below a limit, lowest first, so that memory already touched is used again. */
export class Extents {
  /** In order. */
  private readonly taken: Extent[] = [];

  constructor(private readonly limit: number) {}

  /** Undefined if no gap is large enough, or if `at` is given and that place is not free. */
  take(count: number, at?: number): Extent | undefined {
    let first = at ?? 0;
    for (const extent of this.taken) {
      if (first + count <= extent.first) break;
      first = Math.max(first, extent.first + extent.count);
    }
    return first + count <= this.limit && first === (at ?? first) ? this.claim({ first, count }) : undefined;
  }

  /** Marks an extent as taken. */
  claim(extent: Extent): Extent {
    const before = this.taken.findLastIndex(({ first }) => first < extent.first);
    if (extent.count > 0) this.taken.splice(before + 1, 0, extent);
    return extent;
  }

  give(extent: Extent): void {
    const place = this.taken.findIndex(({ first }) => first === extent.first);
    if (extent.count > 0 && place >= 0) this.taken.splice(place, 1);
  }
}
