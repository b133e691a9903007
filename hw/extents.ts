/** A run of queues, stats indices or bytes. */
export interface Extent {
  readonly first: number;
  readonly count: number;
}

/** Pools are laid out in this many times their size, so that gaps never refuse what admission has allowed. */
export const EXTENT_SLACK = 8;

/** The lowest place for `count` more among those that are taken, or undefined if no gap below `limit` is that large. */
export function firstFit(taken: readonly Extent[], count: number, limit: number): Extent | undefined {
  let first = 0;
  for (const extent of taken.filter((other) => other.count > 0).sort((a, b) => a.first - b.first)) {
    if (first + count <= extent.first) break;
    first = extent.first + extent.count;
  }
  return first + count <= limit ? { first, count } : undefined;
}
