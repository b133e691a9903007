import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { scratchFolder } from "../../test/support/programs.js";
import { firstValue, openStore, storeFailure, transact } from "./sqlite.js";

const FIRST = "CREATE TABLE t (a BLOB)";
const fresh = () => join(scratchFolder(), "store.db");

test("migrations run once, in order, and keep what is stored", () => {
  const path = fresh();
  openStore(path, [FIRST]).exec("INSERT INTO t VALUES (1)");
  const migrations = [FIRST, "UPDATE t SET a = a + 1", "UPDATE t SET a = a * 10"];
  openStore(path, migrations).close();
  assert.equal(firstValue(openStore(path, migrations), "SELECT a FROM t"), 20);
});

test("a migration that fails leaves the old version whole", () => {
  const path = fresh();
  openStore(path, [FIRST]).exec("INSERT INTO t VALUES (1)");
  assert.throws(() => openStore(path, [FIRST, "DELETE FROM t", "nonsense"]), /syntax/);
  assert.equal(firstValue(openStore(path, [FIRST]), "SELECT count(*) FROM t"), 1);
});

test("a store from a newer release is refused untouched", () => {
  const path = fresh();
  const newer = openStore(path, [FIRST, "CREATE TABLE u (a)"]);
  newer.exec("PRAGMA wal_checkpoint(TRUNCATE)");
  newer.close();
  const before = readFileSync(path);
  assert.throws(() => openStore(path, [FIRST]), { code: "refused", message: /version 2, from a newer release/ });
  assert.deepEqual(readFileSync(path), before);
});

test("a file that is no store is refused in plain words", () => {
  const path = fresh();
  writeFileSync(path, "some notes of mine ".repeat(100));
  assert.throws(() => openStore(path, [FIRST]), /is damaged, or is no store/);
});

test("a transaction that runs out of room changes nothing, and the next one works", () => {
  const store = openStore(fresh(), [FIRST]);
  store.exec("PRAGMA max_page_count = 10");
  assert.throws(
    () => transact(store, () => store.exec("INSERT INTO t VALUES (1); INSERT INTO t VALUES (zeroblob(1000000))")),
    (error) => /disk is full/.test(storeFailure(error, "the store").message),
  );
  transact(store, () => store.exec("INSERT INTO t VALUES (2)"));
  assert.equal(firstValue(store, "SELECT sum(a) FROM t"), 2);
});
