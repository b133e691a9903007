/** Copies between two buffers. `set` would need a view of the source, and making one allocates. */
export function copyBytes(to: DataView, toAt: number, from: DataView, fromAt: number, length: number): void {
  let done = 0;
  for (; done + 4 <= length; done += 4) to.setInt32(toAt + done, from.getInt32(fromAt + done, true), true);
  for (; done < length; done++) to.setUint8(toAt + done, from.getUint8(fromAt + done));
}
