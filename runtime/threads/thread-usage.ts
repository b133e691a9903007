/** What Linux says of a thread of this process. */
import { readFileSync, readlinkSync } from "node:fs";
import { basename } from "node:path";

export interface ThreadUsage {
  readonly cpuMs: number;
  /** Whether it chose to wait, as opposed to running, waiting for a CPU or waiting for the disk. */
  readonly blocked: boolean;
}

/** The kernel's id of the calling thread, or 0 if unknown. */
export function ownSystemId(): number {
  try {
    return Number(basename(readlinkSync("/proc/thread-self")));
  } catch {
    return 0;
  }
}

const MS_PER_CLOCK_TICK = 10;

export function threadUsage(systemId: number): ThreadUsage | undefined {
  try {
    const stat = readFileSync(`/proc/self/task/${systemId}/stat`, "latin1");
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    const [state, userTicks, systemTicks] = [fields[0], Number(fields[11]), Number(fields[12])];
    return { cpuMs: (userTicks + systemTicks) * MS_PER_CLOCK_TICK, blocked: state === "S" };
  } catch {
    return undefined;
  }
}
