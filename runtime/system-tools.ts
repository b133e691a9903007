/** Other programs of the host's that SPP runs. */
import { execFile } from "node:child_process";
import { accessSync, constants } from "node:fs";
import { join } from "node:path";
import { hasCode, SppError } from "./errors.js";

/** Never the caller's own PATH, since these run as root. */
export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const TIMEOUT_MS = 10_000;

export function findProgram(name: string, folders: readonly string[] = SYSTEM_PATH.split(":")): string | undefined {
  return folders
    .map((folder) => join(folder, name))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

/** With no shell. A failure is a refusal that quotes the program. */
export function runTool([name, ...args]: readonly string[], input = ""): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = execFile(name, args, { env: { PATH: SYSTEM_PATH }, timeout: TIMEOUT_MS }, (error, stdout, stderr) => {
      const cause = hasCode(error, "ENOENT") ? "it is not installed" : stderr.trim().split("\n")[0] || error?.message;
      if (error) reject(new SppError("refused", `${name} failed: ${cause}`));
      else resolve(stdout);
    });
    child.stdin?.on("error", () => {}).end(input);
  });
}

/** Runs commands of iproute2, in a network namespace if its path is given. Their words must be checked already. */
export async function runIp(commands: readonly string[], namespace?: string): Promise<void> {
  await runTool(
    [...(namespace ? ["nsenter", `--net=${namespace}`] : []), "ip", "-batch", "-"],
    `${commands.join("\n")}\n`,
  );
}
