/** `npm run docs`: writes the reference pages, and adds what is new to the record of the API. */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { API_RECORD_PATH, breaksOf, currentApi, formatApi, parseApi } from "./api-record.js";
import { references } from "./references.js";

const root = new URL("../../../", import.meta.url);
for (const [path, text] of Object.entries(await references())) writeFileSync(new URL(path, root), text);

const record = new URL(API_RECORD_PATH, root);
const api = await currentApi();
const breaks = existsSync(record) ? breaksOf(parseApi(readFileSync(record, "utf8")), api) : [];
if (breaks.length === 0) {
  writeFileSync(record, formatApi(api));
} else {
  console.error(`this would break programs written for a release:\n${breaks.join("\n")}`);
  process.exitCode = 1;
}
