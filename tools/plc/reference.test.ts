import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { plcReference } from "./reference.js";

test("the reference page is current (npm run docs writes it)", () => {
  assert.equal(readFileSync(new URL("../../../docs/reference/plcapi.md", import.meta.url), "utf8"), plcReference());
});
