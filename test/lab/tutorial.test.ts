import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { chmodSync, cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { output, Running, run, until } from "../support/programs.js";
import { actAs, example, ROOT, workbench } from "./labs.js";
import { hex, ipv4Packet, udp } from "./packets.js";

/** Packs the package and unpacks it in the bench, with no network. Returns a PATH that has its programs, and tsc. */
async function install({ folder }) {
  const [staged, prefix, bin] = ["staged", "prefix", "bin"].map((name) => join(folder, name));
  for (const part of ["dist", "docs", "examples"]) cpSync(join(ROOT, part), join(staged, part), { recursive: true });
  const manifest = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  // It is built already.
  writeFileSync(join(staged, "package.json"), JSON.stringify({ ...manifest, scripts: {} }));
  const tarball = (await output("npm", ["pack", "--silent", "--offline"], { cwd: staged })).trim();
  for (const path of [prefix, bin]) mkdirSync(path);
  await output("tar", ["-xf", join(staged, tarball), "-C", prefix, "--strip-components=1"]);
  symlinkSync(join(ROOT, "node_modules"), join(prefix, "node_modules"));
  for (const [name, path] of Object.entries(manifest.bin)) {
    chmodSync(join(prefix, path), 0o755);
    symlinkSync(join(prefix, path), join(bin, name));
  }
  return `${bin}:${join(ROOT, "node_modules/.bin")}:${process.env.PATH}`;
}

test("the tutorial's option, built outside the checkout against the installed package, forwards packets", async (t) => {
  const bench = await workbench(t);
  const env = { ...bench.options.env, PATH: await install(bench) };
  await output("env", ["spp", "option", "new", "label"], { cwd: bench.folder, env });
  const here = { cwd: join(bench.folder, "label"), env };
  // In place of npm install.
  symlinkSync(join(ROOT, "node_modules/@types"), join(here.cwd, "node_modules/@types"));
  assert.match(await output("npm", ["test"], here), /pass 3/);
  assert.equal((await run("env", ["spp", "option", "new", "label"], { cwd: bench.folder, env })).status, 1);

  await t.test("in the harness", async () => {
    const frame = ipv4Packet({ payload: udp(9, 6635, hex("00064140 aa")) });
    const words = Buffer.from(
      Uint32Array.of(0xa1b2c3d4, 0x00040002, 0, 0, 65535, 101, 0, 0, frame.length, frame.length).buffer,
    );
    bench.write("label/in.pcap", Buffer.concat([words, frame]));
    const flags = ["--capture", "in.pcap", "--filters", "filters.txt", "--out", "out.pcapng", "--json"];
    assert.deepEqual(
      JSON.parse(await output("env", ["spp", "option", "test", "dist/option.js", ...flags], here)).counts,
      {
        forward: 1,
      },
    );
    const fields = ["-T", "fields", "-e", "mpls.label", "-e", "mpls.ttl"];
    assert.equal(await output("tshark", ["-n", "-r", "out.pcapng", ...fields], here), "200\t63\n");

    const built = readFileSync(join(here.cwd, "dist/option.js"), "utf8");
    bench.write("label/dist/careless.js", built.replace("packet.length < HEADER_BYTES", "false"));
    const careless = await run("env", ["spp", "option", "test", "dist/careless.js", ...flags], here);
    assert.equal(careless.status, 1);
    assert.match(careless.stderr, /damaged copy of frame 1 .*parse reached beyond the packet.*careless.js:\d+/);
  });

  await t.test("in a node, by the commands of the manual", async (t) => {
    const manual = readFileSync(join(ROOT, "docs/code-options.md"), "utf8");
    const [, script] = /```sh\nspp node --config node.yaml &\n(.*?)```/s.exec(manual);
    const node = new Running("env", ["spp", "node", "--config", "node.yaml"], here);
    const nextHop = createSocket("udp4").bind(0, "127.0.0.1");
    t.after(() => nextHop.close() && node.stop());
    await node.says(/ready;/);
    // Ports that are free, in place of the manual's.
    const spare = createSocket("udp4").bind(0, "127.0.0.1");
    await once(spare, "listening");
    const commands = script.replaceAll("20000", spare.address().port);
    spare.close();
    bench.write("label/filters.txt", example("label-option/filters.txt").replaceAll(/663\d/g, nextHop.address().port));
    const arrival = once(nextHop, "message");
    assert.match(await output("bash", ["-ec", commands], here), /00000001/);
    assert.deepEqual((await arrival)[0], Buffer.concat([hex("000c813f"), Buffer.from("hello")]));
  });

  await t.test("in a lab, where copies that throw or loop lose only their own fast paths", async (t) => {
    const built = readFileSync(join(here.cwd, "dist/option.js"), "utf8");
    for (const [number, name, fault] of [
      [17, "throws", "null.x;"],
      [18, "loops", "for (;;);"],
    ]) {
      const copy = built.replace('name: "label"', `name: "${name}"`).replace("number: 16", `number: ${number}`);
      bench.write(`label/dist/${name}.js`, copy.replace("key[at] =", `${fault} key[at] =`));
    }
    const lab = await bench.up(`namespaces: false
options: [label/dist/option.js, label/dist/throws.js, label/dist/loops.js]
nodes: [a]
slices: [{ name: good, option: label }, { name: throws, option: throws }, { name: loops, option: loops }]
hosts: [${["good", "throws", "loops"].map((name) => `{ name: ${name}, node: a, slice: ${name} }`)}]`);
    const good = await actAs(t, lab, "good");
    const [address, port] = good.endpoint.split(":");
    const filter = `ip_fpc write_fltr --fpid $SPP_FPID --fid 0 --res_label pop --txdaddr ${address} --txdport ${port} --qid 0`;
    await output("env", ["spp", "lab", "exec", "lab", "a", "--slice", "good", "--", "sh", "-c", filter], here);
    for (const [index, name] of ["throws", "loops"].entries()) {
      (await actAs(t, lab, name)).send(hex("00064140"));
      const status = async () => (await bench.try("lab", "status", "lab")).stdout;
      await until("the fault", async () => (await status()).includes(`slice ${name}: its code option threw`));
      const payload = Buffer.from([index]);
      await until("the other to forward", () => {
        good.send(Buffer.concat([hex("00064140"), payload]));
        return good.heard.at(-1)?.equals(payload);
      });
      assert.doesNotMatch(await status(), /slice good:/);
    }
    await bench.spp("lab", "up", "lab.yaml");
    await bench.spp("lab", "status", "lab");
  });
});
