/** What a soak has done: a count of each kind of action, and the last few of each kind in full. */

const KEPT_OF_A_KIND = 4;
const DETAILS_MAX = 140;

export class Journal {
  readonly counts: Record<string, number> = {};
  private readonly lines: Record<string, string[]> = {};
  private readonly startedMs = performance.now();

  note(kind: string, details: string): void {
    this.counts[kind] = (this.counts[kind] ?? 0) + 1;
    const seconds = ((performance.now() - this.startedMs) / 1000).toFixed(3);
    const line = `${seconds.padStart(9)} ${kind} ${details.slice(0, DETAILS_MAX)}`;
    this.lines[kind] = [...(this.lines[kind] ?? []), line].slice(-KEPT_OF_A_KIND);
  }

  /** In order of time. Deaths are rare among the changes, and would be missing from a plain tail. */
  last(): string[] {
    return Object.values(this.lines).flat().sort();
  }
}
