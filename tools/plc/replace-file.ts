import { closeSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { causeOf, refuse } from "../../runtime/errors.js";

/** Replaces a file whole or not at all. `fill` writes to the descriptor. */
export async function replaceFile(
  path: string,
  fill: (fd: number) => Promise<void> | void,
  mode = 0o600,
): Promise<void> {
  const draft = `${path}.${process.pid}.new`;
  let fd: number | undefined;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    fd = openSync(draft, "wx", mode);
    await fill(fd);
    fsyncSync(fd);
    renameSync(draft, path);
  } catch (error) {
    if (fd !== undefined) rmSync(draft, { force: true });
    if (!(error instanceof Error && "syscall" in error)) throw error;
    refuse(`cannot write ${path}: ${causeOf(error)}`);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export function replaceText(path: string, text: string, mode?: number): Promise<void> {
  return replaceFile(path, (fd) => writeFileSync(fd, text), mode);
}
