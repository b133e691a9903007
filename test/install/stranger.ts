/** Somebody with no root, an empty home, and nothing of this checkout but its last commit. */
import { chmodSync, mkdirSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Finished, output, Running, scratchFolder } from "../support/programs.js";

const CHECKOUT = fileURLToPath(new URL("../../..", import.meta.url));
const NOBODY = 65534;
const IS_ROOT = process.getuid() === 0;
const AS_NOBODY = ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"];

export class Stranger {
  readonly home = join(scratchFolder(), "home");
  readonly clone = join(this.home, "clone");
  private env: Record<string, string | undefined>;

  async arrive(): Promise<void> {
    const { home, clone } = this;
    chmodSync(dirname(home), 0o755);
    mkdirSync(home);
    await output("git", ["clone", "--quiet", "--no-hardlinks", CHECKOUT, clone]);
    if (IS_ROOT) await output("chown", ["-R", `${NOBODY}:${NOBODY}`, home]);
    // `npm run` leaves its settings in the environment, and this checkout's programs on the PATH.
    const inherited = Object.keys(process.env).filter((name) => /^(npm_|SPP_|XDG_|NODE_(OPTIONS|PATH))/i.test(name));
    this.env = {
      ...Object.fromEntries(inherited.map((name) => [name, undefined])),
      HOME: home,
      PATH: process.env.PATH.split(delimiter)
        .filter((folder) => !folder.includes("node_modules"))
        .join(delimiter),
      npm_config_registry: (await output("npm", ["config", "get", "registry"])).trim(),
      npm_config_prefer_offline: "true",
      npm_config_audit: "false",
      npm_config_fund: "false",
      npm_config_update_notifier: "false",
    };
  }

  /** `node` is the folder of the Node that the program, and all that it starts, will find first. */
  try(node: string | undefined, program: string, args: readonly string[], cwd = this.home): Promise<Finished> {
    const env = { ...this.env, PATH: [...(node ? [node] : []), this.env.PATH].join(delimiter) };
    return new Running(program, args, { cwd, env, input: "", prefix: IS_ROOT ? AS_NOBODY : [] }).finished;
  }

  async must(node: string | undefined, program: string, args: readonly string[], cwd?: string): Promise<string> {
    const { status, stdout, stderr } = await this.try(node, program, args, cwd);
    if (status !== 0) throw new Error(`${program} ${args.join(" ")} exited ${status}: ${stderr.slice(-3000)}${stdout}`);
    return stdout;
  }
}
