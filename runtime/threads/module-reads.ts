import { promises, readFileSync } from "node:fs";
import { setImmediate as nextEventLoopTurn } from "node:timers/promises";

/**
 * Has the calling thread read its modules' files one at a time.
 *
 * Node 20 opens them in the background, up to a hundred at once, and never closes those that were being opened when the
 * thread ended. Its loader calls `readFile` with a URL alone. Newer releases read as this does, and do not call it.
 */
export function readModulesInTurn(): void {
  const { readFile } = promises;
  promises.readFile = (async (path, options) => {
    if (!(path instanceof URL) || options !== undefined) return readFile(path, options);
    // A thread that loads much must still answer the watchdog.
    await nextEventLoopTurn();
    return readFileSync(path);
  }) as typeof readFile;
}
