/**
 * Hands out the ids from `first` to `first + capacity - 1` on one thread. The id returned last goes out first, so
 * that warm memory is reused and the rest is never touched.
 */
export class FreeList {
  private readonly returned: Int32Array;
  private readonly first: number;
  private returnedCount = 0;
  private issued = 0;

  constructor(capacity: number, first = 0) {
    this.returned = new Int32Array(capacity);
    this.first = first;
  }

  get taken(): number {
    return this.issued - this.returnedCount;
  }

  get free(): number {
    return this.returned.length - this.taken;
  }

  /** An id, or -1 when all are out. */
  take(): number {
    if (this.returnedCount > 0) return this.returned[--this.returnedCount];
    return this.issued < this.returned.length ? this.first + this.issued++ : -1;
  }

  give(id: number): void {
    this.returned[this.returnedCount++] = id;
  }
}
