import { setTimeout as sleep } from "node:timers/promises";

function onStop(controller: AbortController): () => void {
  const forget = (): void => void process.off("SIGINT", stop).off("SIGTERM", stop);
  const stop = (): void => {
    forget();
    controller.abort();
  };
  process.on("SIGINT", stop).on("SIGTERM", stop);
  return forget;
}

/** Aborts on the first SIGINT or SIGTERM. A second one ends the program at once. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  onStop(controller);
  return controller.signal;
}

/** The same for one piece of work, which may also have a time limit. */
export async function withStopSignal<T>(work: (signal: AbortSignal) => Promise<T>, limitMs?: number): Promise<T> {
  const controller = new AbortController();
  const forget = onStop(controller);
  const timer = limitMs === undefined ? undefined : setTimeout(() => controller.abort(), Math.min(limitMs, 0x7fffffff));
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    forget();
  }
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener("abort", () => resolve())));
}

/** Waits, and says whether it did so to the end. */
export function pause(ms: number, signal: AbortSignal): Promise<boolean> {
  return sleep(Math.min(ms, 0x7fffffff), true, { signal }).catch(() => false);
}
