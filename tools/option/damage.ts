/** Damaged copies of a packet, the same ones every time. */

/** Lengths, counts and types are near the front. */
const HEADER_BYTES = 128;

/** First each way of cutting the headers short, and then headers with a few bytes changed. */
export function* damagedCopies(packet: Uint8Array, changed: number, seed: number): Generator<Uint8Array> {
  const reach = Math.min(packet.length, HEADER_BYTES);
  for (let length = 0; length < reach; length++) yield packet.subarray(0, length);
  let state = seed;
  const below = (bound: number): number => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
  for (let made = 0; made < changed && reach > 0; made++) {
    const copy = Uint8Array.from(packet);
    for (let left = 1 + below(3); left > 0; left--) copy[below(1 + below(reach))] = [0, 255, below(256)][below(3)];
    yield copy;
  }
}
