import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { API_RECORD_PATH, breaksOf, currentApi, formatApi, parseApi } from "./api-record.js";
import { references } from "./references.js";

const root = new URL("../../../", import.meta.url);
const read = (path) => readFileSync(new URL(path, root), "utf8");

test("the reference pages are current (npm run docs writes them)", async () => {
  for (const [path, text] of Object.entries(await references())) assert.equal(read(path), text, path);
});

test("the API keeps every promise on record, and the record has all of it (npm run docs adds to it)", async () => {
  const api = await currentApi();
  assert.deepEqual(breaksOf(parseApi(read(API_RECORD_PATH)), api), []);
  assert.equal(read(API_RECORD_PATH), formatApi(api));
});

test("a removal or a new demand is a break, and an addition or a relaxation is not", () => {
  const old = parseApi("call a: x [y]\ncall b:\n");
  assert.deepEqual(breaksOf(old, parseApi("call a: [x] [y] [z]\ncall b:\ncall c: w\n")), []);
  assert.deepEqual(breaksOf(old, parseApi("call a: y z\n")), [
    "call a has lost x",
    "call a now needs y",
    "call a now needs z",
    "call b is gone",
  ]);
});

test("every link in the docs leads to a file, and to a heading if it names one", () => {
  const pages = readdirSync(new URL("docs", root), { recursive: true }).filter((file) => file.endsWith(".md"));
  for (const path of ["README.md", "CONTRIBUTING.md", ...pages.map((file) => `docs/${file}`)]) {
    for (const [, file, anchor] of read(path).matchAll(/]\((?!https:)([\w./-]*)(?:#([\w-]+))?\)/g)) {
      const target = new URL(file, new URL(path, root));
      assert.ok(existsSync(target), `${path} links to ${file}`);
      if (!anchor) continue;
      const headings = readFileSync(target, "utf8").match(/(?<=^#+ ).*/gm);
      const anchors = headings.map((text) =>
        text
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
      assert.ok(anchors.includes(anchor), `${path} links to ${file}#${anchor}`);
    }
  }
});
