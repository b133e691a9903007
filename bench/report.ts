/** What the benchmarks share: medians, and tables that can be pasted into the docs. */

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** To three significant digits. */
export function figure(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString("en");
}

export function table(head: readonly string[], rows: readonly (readonly (string | number)[])[]): void {
  const lines = [
    head,
    head.map(() => "---"),
    ...rows.map((row) => row.map((cell) => (typeof cell === "number" ? figure(cell) : cell))),
  ];
  console.log(`${lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n")}\n`);
}

/** Measures each in turn, several times over, so that all meet the same noise. Returns each one's results. */
export async function inTurns<T>(rounds: number, measures: readonly (() => T | Promise<T>)[]): Promise<T[][]> {
  const results: T[][] = measures.map(() => []);
  for (let round = 0; round < rounds; round++)
    for (const [index, measure] of measures.entries()) results[index].push(await measure());
  return results;
}
