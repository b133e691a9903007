import assert from "node:assert/strict";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { until } from "../support/programs.js";
import { makeRouter, TestNode } from "../support/test-node.js";
import { Host, localPlc } from "./nodes-testbed.js";

const QUICK = ["--poll", "200ms"];
let central;
before(async () => {
  central = await localPlc();
});
after(() => central.close());

async function register(t, ...details) {
  const host = await Host.register(central.admin, ...details);
  t.after(() => host.stop());
  return host;
}

async function reboot(host, boot_state) {
  const readies = () => host.process.stdout.match(/ ready/g).length;
  const earlier = readies();
  await central.admin("UpdateNode", host.id, { boot_state });
  if ((await host.operator.status()).state !== "safeboot") await central.admin("RebootNode", host.id);
  await until(`a reboot into ${boot_state}`, () => readies() > earlier);
}

test("a node goes through install, reboot, safeboot, a boot without its PLC, and reinstall", async (t) => {
  const host = await register(t, "life", "127.0.0.21", { boot_state: "inst" });
  await central.admin("AddInterface", host.id, { method: "static", type: "ipv4", ip: "127.0.0.22", bwlimit: 50e6 });
  await central.admin("AddSliceToNodes", await central.admin("AddSlice", { name: "pl_life" }), [host.id]);
  await host.failsToBoot(1, /Install node life.example.org in .*not installed/s, [], { input: "n\n" });
  assert.equal(existsSync(host.state), false);

  await host.boot(QUICK, { input: "yes\n" });
  assert.deepEqual(
    (await host.operator.get_ifaces({})).map(({ ipAddr, linkBW }) => [ipAddr, linkBW]),
    [
      ["127.0.0.21", 1_000_000],
      ["127.0.0.22", 50_000],
    ],
  );
  await until("the run level", async () => (await host.atPlc()).run_level === "boot");
  assert.equal((await host.atPlc()).boot_state, "boot");
  assert.ok(central.mails.some(({ subject }) => subject === "life.example.org has been installed"));
  await host.failsToBoot(1, /another node is using the state folder/);
  assert.equal((await host.atPlc()).run_level, "boot");
  await until("the slice", () => makeRouter(host.slice("pl_life")));

  const { pid } = await host.operator.status();
  await reboot(host, "upgrade");
  assert.notEqual((await host.operator.status()).pid, pid);
  assert.equal((await host.slice("pl_life").get_fastpaths({})).length, 1);

  await reboot(host, "safeboot");
  const stored = statSync(join(host.state, "node.db")).mtimeMs;
  assert.equal((await host.operator.status()).state, "safeboot");
  assert.equal((await host.atPlc()).run_level, "safeboot");
  await assert.rejects(host.operator.get_fastpaths({}), /boot state is safeboot/);
  await assert.rejects(host.slice("pl_life").get_fastpaths({}), { code: "unreachable" });
  assert.equal(statSync(join(host.state, "node.db")).mtimeMs, stored);
  await reboot(host, "boot");
  assert.equal((await host.stop()).status, 0);
  assert.equal(host.process.stdout.match(/ ready/g).length, 4, "one start for each request");

  await central.down();
  await host.boot(QUICK).finally(() => central.up());
  assert.equal((await host.slice("pl_life").get_fastpaths({})).length, 1);

  writeFileSync(join(host.state, "notes"), "kept");
  await reboot(host, "reinstall");
  assert.deepEqual(await until("the slice", () => host.slice("pl_life").get_fastpaths({})), []);
  const [old] = readdirSync(join(host.state, "old"));
  assert.equal(readFileSync(join(host.state, "old", old, "notes"), "utf8"), "kept");
  assert.ok(existsSync(join(host.state, "old", old, "node.db")));

  await host.download();
  await central.nodes.poll(host.id);
  await host.process.stop("SIGKILL");
  await assert.rejects(host.operator.status(), { code: "unreachable" }, "the node does not outlive spp boot");
});

test("a wrong key, another PLC and another node's state are refused, and nothing is touched", async (t) => {
  const host = await register(t, "wrong", "127.0.0.23");
  const good = readFileSync(host.nodeFile, "utf8");
  writeFileSync(host.nodeFile, good.replace(/NODE_KEY="./, 'NODE_KEY="-'));
  await host.failsToBoot(1, /the PLC refused .*plnode.txt: .*key is wrong/);
  const other = await localPlc();
  t.after(() => other.close());
  writeFileSync(host.nodeFile, good.replace(central.plc.origin, other.plc.origin));
  await host.failsToBoot(3, /no answer from .*certificate/);
  writeFileSync(host.nodeFile, good.replace(/NODE_KEY.*\n/, ""));
  await host.failsToBoot(2, /NODE_KEY is missing/);
  assert.equal(existsSync(host.state), false);

  writeFileSync(host.nodeFile, good);
  mkdirSync(host.state);
  writeFileSync(join(host.state, "thesis.tex"), "");
  await host.failsToBoot(1, /What it holds will be moved/);
  assert.deepEqual(readdirSync(host.state), ["thesis.tex"]);

  renameSync(host.nodeFile, join(host.state, "plnode.txt"));
  host.nodeFile = join(host.state, "plnode.txt");
  await (await host.boot(["--yes"])).stop();
  assert.ok(existsSync(host.nodeFile) && !existsSync(join(host.state, "thesis.tex")));
  const second = await register(t, "second", "127.0.0.24", { boot_state: "boot" });
  second.state = host.state;
  await second.failsToBoot(1, /state of another node, wrong.example.org/);
});

test("a node needs an address, takes the rest from its config, and reports a failure to start", async (t) => {
  const host = await register(t, "bare", undefined);
  await host.failsToBoot(1, /no IPv4 address for bare.example.org/);
  const config = join(host.folder, "node.yaml");
  writeFileSync(config, "interfaces: [{address: 127.0.0.25, bandwidth: 10Mbps}]\nslices: [own]");
  await host.failsToBoot(1, /cannot listen on .*port is in use/, [
    "--config",
    config,
    "--listen",
    new URL(central.plc.origin).host,
  ]);
  assert.equal((await host.atPlc()).run_level, "failboot");

  await host.boot(["--config", config]);
  assert.equal((await host.operator.get_ifaces({}))[0].linkBW, 10_000);
  writeFileSync(config, "interfaces: [{address: 127.0.0.25, bandwidth: 10Mbps}]\nslices: [own, more]");
  host.process.child.kill("SIGHUP");
  await until("the reload", async () => (await host.sliceNames()).join() === "more,own");
});

test("spp node with plc: keeps its own interfaces and slices, and restarts when asked", async (t) => {
  const host = await register(t, "plain", "127.0.0.26");
  await central.admin("AddSliceToNodes", await central.admin("AddSlice", { name: "pl_plain" }), [host.id]);
  const node = await TestNode.start({ plc: { nodeFile: host.nodeFile, poll: "200ms" } });
  t.after(() => node.stop());
  assert.equal((await node.operator.get_ifaces({}))[0].ipAddr, "127.0.0.1");
  await until("the slice", () => node.slice("pl_plain").get_ifaces({}));
  await central.admin("RebootNode", host.id);
  await node.process.says(/ ready.* ready/s);
  assert.deepEqual((await node.operator["slices.list"]({})).map(({ name }) => name).sort(), [
    "alice",
    "bob",
    "pl_plain",
  ]);
  assert.equal((await node.stop()).status, 0);
});

test("a node manager that cannot start after its SRM restarts says so, and starts once it can", async (t) => {
  const host = await register(t, "retry", "127.0.0.27");
  const node = await TestNode.start({ plc: { nodeFile: host.nodeFile, poll: "200ms" } });
  t.after(() => node.stop());
  writeFileSync(host.nodeFile, "");
  await node.operator.fault({ actor: "srm" });
  await node.process.says(/node manager did not start/);
  await host.download();
  await central.admin("AddSliceToNodes", await central.admin("AddSlice", { name: "pl_retry" }), [host.id]);
  await until("the slice", () => node.slice("pl_retry").get_ifaces({}));
});
