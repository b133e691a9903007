/** What the suite's tests do as an operator would. */
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import https from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { SPP, startPlc } from "./process.js";
import { PASSWORD } from "./world.js";

export const ROOT = { PLC_ROOT_USER: "root@example.org", PLC_ROOT_PASSWORD: PASSWORD };

export function source(path) {
  return fileURLToPath(new URL(`../../../${path}`, import.meta.url));
}

export function scratch(t) {
  const folder = mkdtempSync(join(tmpdir(), "spp-plc-"));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function spp(words, env = {}) {
  return spawnSync(process.execPath, [SPP, "plc", ...words], {
    env: { ...process.env, ...env },
    encoding: "utf8",
    timeout: 60_000,
  });
}

export async function started(t, state, settings) {
  const plc = await startPlc(state, settings);
  t.after(() => plc.stop());
  return plc;
}

export function get({ url, ca }, path, headers = {}) {
  return new Promise((resolve, reject) => {
    const answered = async (response) => resolve({ status: response.statusCode, text: await text(response) });
    https.get(new URL(path, url), { ca, headers, agent: false }, answered).on("error", reject);
  });
}
