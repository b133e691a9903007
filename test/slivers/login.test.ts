import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { output, until } from "../support/programs.js";
import { clientOptions, LoginNode, makeKey, needsRoot } from "./logins.js";

const ECHO = `import socket, sys, threading
udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); udp.bind(("", 7001))
tcp = socket.create_server(("", 7002))
def datagrams():
    while True: udp.sendto(*udp.recvfrom(2000))
threading.Thread(target=datagrams, daemon=True).start()
print("listening", flush=True)
while True:
    client = tcp.accept()[0]
    client.sendall(b"%d" % len(client.makefile("rb").read())); client.close()`;

describe("logins", needsRoot, () => {
  let site, node, keys;
  before(async () => {
    keys = Object.fromEntries(
      await Promise.all(
        [["alice"], ["bob"], ["stranger"], ["ecdsa", "ecdsa"], ["rsa", "rsa"]].map(async ([name, type]) => [
          name,
          await makeKey(name, type),
        ]),
      ),
    );
    const limits = { processes: 60, memory: "200MiB", cpuShare: 300 };
    site = await LoginNode.start({
      slices: [
        { name: "alice", keys: [keys.alice, keys.ecdsa, keys.rsa] },
        { name: "bob", keys: [keys.bob], limits },
      ],
    });
    node = site.node;
  });
  after(() => site?.stop());

  test("each kind of key logs in; a wrong key and another slice's do not", async () => {
    for (const key of ["alice", "ecdsa", "rsa"])
      assert.equal(await site.ssh("alice", "whoami; pwd", { key }), "alice\n/home/alice\n");
    for (const [slice, key] of [
      ["alice", "stranger"],
      ["alice", "bob"],
      ["root", "alice"],
    ])
      assert.match((await site.attempt(slice, "true", { key })).stderr, /Permission denied \(publickey\)/);
  });

  test("a command has its input, both outputs and its exit status", async () => {
    const input = "line\n".repeat(1_000_000);
    const { status, stdout, stderr } = await site.attempt("alice", "cat; echo trouble >&2; exit 7", { input });
    assert.deepEqual([status, stdout === input, stderr], [7, true, "trouble\n"]);
  });

  test("a terminal has a name, job control and scfg", async () => {
    const shell = site.session("alice", ["-tt"]);
    shell.child.stdin.write("tty; scfg get_ifn --ipaddr 127.0.0.1; echo slee''ping; sleep 100\n");
    await shell.says(/\/dev\/pts\/\d[\s\S]*ifn +0[\s\S]*sleeping/);
    await until("the sleep", async () => (await site.attempt("alice", "pgrep -fx 'sleep 100'")).status === 0);
    shell.child.stdin.write("\x03");
    await shell.says(/\^C/);
    shell.child.stdin.write("exit 3\n");
    assert.equal((await shell.finished).status, 3);
  });

  test("scp and sftp copy both ways", async () => {
    const bytes = randomBytes(3 << 20);
    const options = { prefix: site.namespace.prefix, cwd: node.folder };
    await output("scp", [...clientOptions("alice"), node.write("sent", bytes), "alice@127.0.0.1:copy"], options);
    await output("sftp", [...clientOptions("alice"), "-b", "-", "alice@127.0.0.1"], {
      ...options,
      input: "rename copy moved\nget moved fetched\n",
    });
    assert.ok(readFileSync(join(node.folder, "fetched")).equals(bytes));
  });

  test("a sliver cannot reach another's files, processes or socket, nor the operator's", async () => {
    await site.ssh(
      "alice",
      "echo secret > ~/note; chmod -R a+rwX ~; echo secret > /tmp/note; nohup sleep 4321 >/dev/null 2>&1 &",
    );
    chmodSync(node.folder, 0o777);
    const attempts = [
      "cat /home/alice/note",
      "cat /tmp/note",
      `ls ${node.state}`,
      "cat /proc/1/root/etc/shadow",
      "cat /etc/shadow",
      "pgrep -fx 'sleep 4321'",
      `kill -0 ${node.pid}`,
      "kill -0 1",
      `scfg get_ifaces --socket ${node.alice.path}`,
      `spp ctl status --socket ${node.operator.path}`,
      "spp ctl slices list",
      "touch /usr/x",
      "touch /run/spp/slice/x",
      "touch /run/spp/bin/scfg",
      "ip link add x type dummy",
      "bash -c 'exec 3<>/dev/tcp/127.0.0.1/2222'",
    ];
    const script = attempts
      .map((attempt, index) => `if (${attempt}) >/dev/null 2>&1; then echo ${index}; fi`)
      .join("\n");
    assert.equal(
      await site.ssh("bob", `${script}; grep -E 'CapEff|NoNewPrivs' /proc/self/status; id -G`),
      "CapEff:\t0000000000000000\nNoNewPrivs:\t1\n2000002\n",
    );
    await site.attempt("bob", "kill -9 -1");
    assert.equal(await site.ssh("alice", "pgrep -cfx 'sleep 4321'"), "1\n");
    assert.equal(JSON.parse(await site.ssh("bob", "scfg alloc_fastpath --copt 1 --firm 1 --json")).slice, "bob");
  });

  test("processes and memory are limited, and slivers go to the less loaded GPE", async () => {
    const forks =
      "import os, time\nn = 0\ntry:\n  while n < 200:\n    if not os.fork(): time.sleep(1); os._exit(0)\n    n += 1\nexcept OSError: pass\nprint(n)";
    const forked = Number(await site.ssh("bob", "python3 -", { input: forks }));
    assert.ok(forked > 40 && forked < 60, `${forked} processes`);
    const allocate = async (mebibytes) =>
      (await site.attempt("bob", `python3 -c 'b"x" * (${mebibytes} << 20)'`)).status;
    await until("room", async () => (await allocate(50)) === 0);
    assert.notEqual(await allocate(400), 0);
    await node.operator["slices.add"]({ name: "carol" });
    assert.deepEqual(
      (await node.operator["slivers.list"]()).map(({ name, gpe, state }) => [name, gpe, state]),
      [
        ["alice", 0, "running"],
        ["bob", 1, "running"],
        ["carol", 0, "idle"],
      ],
    );
  });

  test("endpoints relay UDP and TCP at their bandwidth, as the ingress filters say, and outlast the node", async () => {
    await site.ssh("alice", "cat > echo.py", { input: ECHO });
    await site.ssh("alice", "nohup python3 echo.py > log 2>&1 & until grep -q listening log; do sleep 0.1; done");
    const udp = JSON.parse(await site.ssh("alice", "scfg alloc_endpoint --bw 800 --proto 17 --local_port 7001 --json"));
    await node.alice.alloc_endpoint({ bw: 8000, port: 7002, proto: "tcp" });
    await assert.rejects(node.bob.alloc_endpoint({ bw: 1, port: 7002, proto: "tcp" }), /the port is in use/);
    assert.equal((await node.bob.get_ifaces())[0].availBW, 900_000 - 8800);
    const echoed = async (flags) => {
      const words = `traffic send --to 127.0.0.1:${udp.port} --listen 127.0.0.1:0 --size 972 --json ${flags}`.split(
        " ",
      );
      return JSON.parse(await output("spp", words, { prefix: site.namespace.prefix })).back.received;
    };
    const upload = (bytes) =>
      site.namespace.sh(
        `python3 -c 'import socket; s = socket.create_connection(("127.0.0.1", 7002)); s.sendall(bytes(${bytes})); s.shutdown(1); print(s.recv(99).decode())'`,
      );
    assert.equal(await echoed("--pps 20 --count 10"), 10);
    const flooded = await echoed("--pps 1000 --count 1000");
    assert.ok(
      flooded > 20 && flooded < 200 && (await node.alice.drops()).endpoint_over_rate >= 1000 - flooded - 5,
      `${flooded} of 1000 came back`,
    );
    const started = performance.now();
    assert.equal(await upload(1_500_000), "1500000\n");
    assert.ok(performance.now() - started > 1300);

    await node.operator["scd.write_fltr"]({ dbid: "ingress", fid: 0, key_dport: udp.port, res_drop: true });
    assert.equal(await echoed("--count 1"), 0);
    const knownHosts = join(node.folder, "known_hosts");
    await site.ssh("alice", "true", { knownHosts });
    await node.stop("SIGKILL");
    await node.start();
    assert.deepEqual(
      [await echoed("--count 1"), await upload(5), await site.ssh("alice", "cat /tmp/note", { knownHosts })],
      [1, "5\n", "secret\n"],
    );
    await node.operator.fault({ actor: "gpe" });
    await until(
      "the relay",
      async () =>
        (await node.operator.actors()).some(({ restarts, state }) => restarts && state === "running") &&
        (await echoed("--count 1")) === 1,
    );
    await site.ssh(
      "alice",
      `scfg free_endpoint --ipaddr 127.0.0.1 --port ${udp.port} --proto udp; scfg free_endpoint --port 7002 --proto tcp`,
    );
    assert.deepEqual([await echoed("--count 1"), (await node.bob.get_ifaces())[0].availBW], [0, 900_000]);
  });

  test("in a sliver, periodic stats arrive and spp attach joins the overlay", async () => {
    const { fpid } = await node.alice.alloc_fastpath({ copt: "ipv4", firm: "10Mbps" });
    await node.alice.alloc_udp_tunnel({ fpid, bw: "5Mbps" });
    await node.alice.bind_queue({ fpid, miid: 1, qid_list: 0 });
    await node.alice.create_periodic({ fpid, sindx: 0, period: 100, port: 7003 });
    const listen = "import socket; s = socket.socket(2, 2); s.bind(('127.0.0.1', 7003)); print(s.recv(999).decode())";
    assert.equal(JSON.parse(await site.ssh("alice", `python3 -c "${listen}"`)).fpid, fpid);
    const programs = [
      `spp attach --fpid ${fpid} --miid 1 --address 198.51.100.2/24`,
      `ip_fpd --fpid ${fpid} --address 198.51.100.1`,
    ].map((line) => site.session("alice", ["-tt", line]));
    for (const program of programs) await program.says(/ready/);
    assert.match(
      await site.ssh("alice", "ping -c 2 -i 0.2 198.51.100.1; ip link show spp0"),
      /2 received[\s\S]*mtu 1472/,
    );
    for (const program of programs) await program.stop();
    await until("the device to go", async () => (await site.attempt("alice", "ip link show spp0")).status === 1);
  });

  test("a removed key stops working at once, even where it is logged in", async () => {
    const session = await site.session("alice", ["echo in; sleep 100"], "rsa").says(/in/);
    await site.reload({
      slices: [
        { name: "alice", keys: [keys.alice] },
        { name: "bob", keys: [keys.bob] },
      ],
    });
    assert.equal((await session.finished).status, 255);
    assert.equal((await site.attempt("alice", "true", { key: "rsa" })).status, 255);
  });

  test("stop ends programs and logins, reset ends files too, and removal leaves nothing", async () => {
    await node.json("spp", "ctl slivers stop alice");
    assert.equal((await site.attempt("alice", "true")).status, 255);
    await node.json("spp", "ctl slivers start alice");
    assert.equal(await site.ssh("alice", "cat note; pgrep -cfx 'sleep 4321' || true"), "secret\n0\n");
    await node.json("spp", "ctl slivers reset alice");
    assert.equal(await site.ssh("alice", "ls -A"), "");
    await node.operator["slices.add"]({ name: "dave", key: keys.stranger });
    await site.ssh("dave", "nohup sleep 100 >/dev/null 2>&1 &", { key: "stranger" });
    const folder = join(node.state, "slivers", "dave");
    const { pid, cgroups } = JSON.parse(readFileSync(join(folder, "init.json"), "utf8"));
    assert.equal(cgroups.length > 0 && cgroups.every(existsSync), true);
    await node.operator["slices.remove"]({ name: "dave" });
    assert.deepEqual([folder, `/proc/${pid}/ns/net`, ...cgroups].filter(existsSync), []);
  });
});

describe("without root", needsRoot, () => {
  for (const isolation of ["auto", "none"]) {
    test(`the node says that slices are not isolated, and with isolation: ${isolation} ${isolation === "none" ? "allows" : "refuses"} logins`, async (t) => {
      const site = await LoginNode.start({ isolation, slices: [{ name: "alice", keys: [await makeKey(isolation)] }] });
      await site.node.stop();
      // It may read all, since the checkout can be anywhere, and write only its own folder.
      await output("chown", ["-R", "65534", site.node.folder]);
      const asNobody = [
        "setpriv",
        "--reuid=65534",
        "--regid=65534",
        "--clear-groups",
        "--inh-caps=+dac_read_search",
        "--ambient-caps=+dac_read_search",
      ];
      site.node.options.prefix = [...site.namespace.prefix, ...asNobody];
      await site.node.start();
      t.after(() => site.stop());
      assert.match(site.node.process.stderr, /slices are not isolated/);
      const { status, stdout } = await site.attempt("alice", "id -u; scfg get_ifn --ipaddr 127.0.0.1", {
        key: isolation,
      });
      assert.deepEqual([status, stdout], isolation === "none" ? [0, "65534\nifn  0\n"] : [255, ""]);
      const { port, local_port } = await site.node.alice.alloc_endpoint({ bw: 1000 });
      const sink = await site.namespace
        .start("spp", `traffic sink --listen 127.0.0.1:${local_port} --count 3 --json`.split(" "))
        .says(/listening/);
      await output("spp", `traffic send --to 127.0.0.1:${port} --count 3`.split(" "), {
        prefix: site.namespace.prefix,
      });
      assert.equal(JSON.parse((await sink.finished).stdout).received, 3);
    });
  }
});
