/** The bandwidth that a slice's sliver holds on the interfaces. It has one share for each interface and reservation. */
import type { SliceRecord } from "./records.js";

type Share = SliceRecord["gpe"][number];

export function gpeHeld({ gpe }: SliceRecord, ifn: number): number {
  return gpe.reduce((sum, share) => sum + (share.ifn === ifn ? share.kbps : 0), 0);
}

export function gpeSpare(slice: SliceRecord, ifn: number): number {
  return gpeHeld(slice, ifn);
}

export function withGpe(slice: SliceRecord, more: Share): SliceRecord {
  const same = slice.gpe.find(({ ifn, reservation }) => ifn === more.ifn && reservation === more.reservation);
  const shares = [...slice.gpe.filter((share) => share !== same), { ...more, kbps: more.kbps + (same?.kbps ?? 0) }];
  return { ...slice, gpe: shares.filter(({ kbps }) => kbps > 0) };
}

/** Gives back the newest shares first. */
export function withoutGpe(slice: SliceRecord, ifn: number, kbps: number): SliceRecord {
  let shrunk = slice;
  let left = kbps;
  for (const share of slice.gpe.filter((each) => each.ifn === ifn).reverse()) {
    const part = Math.min(left, share.kbps);
    shrunk = withGpe(shrunk, { ...share, kbps: -part });
    left -= part;
  }
  return shrunk;
}
