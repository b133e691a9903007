/** Network namespaces of this process's own. They go when it ends, however it ends. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable } from "node:stream";
import { type Finished, output, Running, run } from "./programs.js";

export class Namespace {
  static async make(): Promise<Namespace> {
    // It has no name. A process that reads from this one holds it open.
    const holder = spawn("unshare", ["--net", "sh", "-c", "ip link set lo up && echo made && exec cat"], {
      stdio: ["pipe", "pipe", "inherit"],
    });
    await once(holder.stdout as Readable, "data");
    for (const part of [holder, holder.stdin, holder.stdout]) (part as ChildProcess).unref();
    return new Namespace(holder.pid as number);
  }

  private constructor(readonly pid: number) {}

  get path(): string {
    return `/proc/${this.pid}/ns/net`;
  }

  get prefix(): string[] {
    return ["nsenter", `--net=${this.path}`];
  }

  /** The output of a shell script that must succeed. */
  sh(script: string): Promise<string> {
    return output("sh", ["-ec", script], { prefix: this.prefix });
  }

  attempt(script: string): Promise<Finished> {
    return run("sh", ["-ec", script], { prefix: this.prefix });
  }

  start(program: string, args: readonly unknown[]): Running {
    return new Running(program, args, { prefix: this.prefix });
  }
}
