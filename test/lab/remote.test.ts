import assert from "node:assert/strict";
import { once } from "node:events";
import { connect as connectSocket } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import ssh2 from "ssh2";
import { connect, connectOperator } from "../../tools/index.js";
import { Running } from "../support/programs.js";
import { workbench } from "./labs.js";

/** An ssh server on loopback that does nothing but forward the sockets in one folder. */
async function sshServer(t, bench) {
  const key = ssh2.utils.generateKeyPairSync("ecdsa", { bits: 256 });
  const clients = new Set();
  const far = { open: true, cut: () => [...clients].map((client) => client.end()), port: 0 };
  const server = new ssh2.Server({ hostKeys: [key.private] }, (client) => {
    clients.add(client);
    client.on("error", () => {}).on("close", () => clients.delete(client));
    client.on("authentication", (attempt) =>
      far.open && attempt.username === "operator" ? attempt.accept() : attempt.reject(),
    );
    client.on("openssh.streamlocal", (accept, reject, { socketPath }) => {
      if (!socketPath.startsWith(`${bench.folder}/`)) return reject();
      const socket = connectSocket(socketPath).once("error", reject);
      socket.on("connect", () =>
        socket
          .off("error", reject)
          .on("error", () => {})
          .pipe(accept())
          .pipe(socket),
      );
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  far.port = server.address().port;
  bench.write("known_hosts", `[127.0.0.1]:${far.port} ${key.public}\n`);
  bench.write(
    "ssh_config",
    `UserKnownHostsFile ${join(bench.folder, "known_hosts")}\nPubkeyAuthentication no\nIdentityAgent none\n`,
  );
  return far;
}

async function farNode(t, bench) {
  bench.write("far.yaml", "state: far\ninterfaces: [{ address: 127.0.7.1, bandwidth: 1Gbps }]\nslices: [theirs]");
  const node = new Running("spp", ["node", "--config", "far.yaml"], bench.options);
  t.after(() => node.stop());
  await node.says(/ready;/);
  return join(bench.folder, "far");
}

test("a lab uses a node that already runs, over ssh, and leaves it as it found it", async (t) => {
  const bench = await workbench(t);
  const far = await sshServer(t, bench);
  const state = await farNode(t, bench);
  const operator = connectOperator(join(state, "control.sock"));
  await connect(join(state, "slices/theirs/rmp.sock")).alloc_fastpath({ copt: "ipv4", firm: 1000 });
  const holdings = async () => [
    await operator["slices.list"](),
    await operator.get_fastpaths(),
    await operator.get_ifaces(),
  ];
  const before = await holdings();
  const topology = ({ bandwidth = "100Mbps", user = "operator", folder = state } = {}) => `namespaces: false
sshConfig: ssh_config
nodes: [near, { name: far, ssh: "${user}@127.0.0.1:${far.port}", state: ${folder}, address: 127.0.7.1 }]
links: [{ between: [near, far], bandwidth: ${bandwidth} }]
slices: [theirs, ours]
hosts: [{ name: h1, node: near, slice: ours }, { name: h2, node: far, slice: ours }]`;

  for (const [changes, message] of [
    [{ user: "stranger" }, /ssh to far did not start: .*Permission denied/],
    [{ folder: `${state}-not` }, /far does not answer at operator@/],
    [{ bandwidth: "5Gbps" }, /far, slice \w+: /],
  ]) {
    bench.write("lab.yaml", topology(changes));
    const { stderr } = await bench.try("lab", "up", "lab.yaml");
    assert.match(stderr, message);
    assert.match(stderr, /Nothing is left running/);
    assert.deepEqual(await holdings(), before);
  }

  await bench.up(topology());
  await bench.spp("lab", "pingall", "lab");
  assert.equal((await operator.get_fastpaths()).length, 3);

  far.open = false;
  far.cut();
  const refused = await bench.try("lab", "down", "lab");
  assert.deepEqual([refused.status, /far still has this lab's fast paths/.test(refused.stderr)], [1, true]);
  far.open = true;
  await bench.spp("lab", "down", "lab");
  assert.deepEqual(await holdings(), before);
});
