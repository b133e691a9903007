import assert from "node:assert/strict";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { Namespace } from "../support/namespaces.js";
import { output, until } from "../support/programs.js";
import { LoginNode, needsRoot } from "./logins.js";

const [HOST, SERVER, OWNED] = ["192.0.2.1", "192.0.2.2", "203.0.113.10"];
/** It answers only once two clients are connected, each with the address and port that it came from. */
const WEB_SERVER = `import socket
server = socket.create_server(("", 80)); print("listening", flush=True)
for client, peer in [server.accept(), server.accept()]:
    client.recv(999); client.sendall(b"HTTP/1.0 200 OK\\r\\n\\r\\n%s:%d " % (peer[0].encode(), peer[1]) + bytes(50000)); client.close()`;

describe("an interface that the line card owns", needsRoot, () => {
  let site, node, server, capture;
  const python = (slice, script) => site.ssh(slice, "python3 -", { input: `import socket\n${script}` });

  before(async () => {
    server = await Namespace.make();
    site = await LoginNode.start(
      { interfaces: [{ address: OWNED, device: "spp0" }], natFlows: 64 },
      async (namespace) => {
        await namespace.sh(
          `ip link add wire type veth peer name wire netns ${server.pid}; ip addr add ${HOST}/24 dev wire; ip link set wire up; echo 1 > /proc/sys/net/ipv4/ip_forward`,
        );
        await server.sh(`ip addr add ${SERVER}/24 dev wire; ip link set wire up; ip route add ${OWNED} via ${HOST}`);
      },
    );
    node = site.node;
    capture = await site.namespace.start("tshark", ["-i", "spp0", "-w", "-"]).says(/Capturing on/);
    await until(
      "the capture",
      async () => (await server.sh(`ping -c 1 ${OWNED}`)) && capture.bytes.includes(Buffer.of(203, 0, 113, 10)),
    );
  });
  after(async () => {
    await capture?.stop();
    await site?.stop();
  });

  test("it answers ping, and carries a tunnel", async () => {
    assert.match(await server.sh(`ping -c 2 -i 0.2 ${OWNED}`), /2 received/);
    const { fpid } = await node.alice.alloc_fastpath({ copt: "ipv4", firm: "100Mbps" });
    const { port } = await node.alice.alloc_udp_tunnel({ fpid, bw: "100Mbps" });
    await node.alice.bind_queue({ fpid, miid: 1, qid_list: 0 });
    await node.alice.write_fltr({ fpid, fid: 0, txdaddr: SERVER, txdport: 9000, qid: 0 });
    const crossed = async () => {
      const words = `traffic send --to ${OWNED}:${port} --listen ${SERVER}:9000 --count 100 --size 301 --json`.split(
        " ",
      );
      return JSON.parse(await output("spp", words, { prefix: server.prefix })).back.received;
    };
    assert.equal(await crossed(), 100);
    await node.operator.fault({ actor: "gateway", kind: "hang" });
    await until("the gateway", async () =>
      (await node.operator.actors()).some(({ restarts, state }) => restarts === 1 && state === "running"),
    );
    assert.equal(await crossed(), 100);
    await node.operator["scd.write_fltr"]({
      dbid: "ingress",
      fid: 0,
      key_saddr: SERVER,
      key_proto: "udp",
      res_drop: true,
    });
    assert.deepEqual([await crossed(), (await node.operator.drops()).tun_denied], [0, 100]);
    await node.operator["scd.rem_fltr_by_fid"]({ dbid: "ingress", fid: 0 });
  });

  test("slivers that start together each get their network", async () => {
    const names = ["alice", "bob"];
    for (let round = 0; round < 12; round++) {
      const pings = await Promise.all(names.map((slice) => site.ssh(slice, `ping -c 1 ${SERVER}`)));
      for (const text of pings) assert.match(text, /1 received/);
      for (const name of names) await node.operator["slivers.reset"]({ name });
    }
  });

  test("curl runs from two slivers at once, from the same source port", async (t) => {
    const web = await server.start("python3", ["-c", WEB_SERVER]).says(/listening/);
    t.after(() => web.stop());
    const pages = await Promise.all(
      ["alice", "bob"].map((slice) => site.ssh(slice, `curl -sS -m 20 --local-port 5000 http://${SERVER}/`)),
    );
    const peers = pages.map((page) => /^203\.0\.113\.10:(\d+) \0{50000}$/.exec(page)[1]);
    assert.notEqual(peers[0], peers[1]);
    await web.finished;
    const flow = await node.operator["scd.get_fltr_by_fid"]({
      dbid: "ingress",
      fid: 1_000_000 + Number(peers[0]) - 32_768,
    });
    assert.deepEqual(
      [flow.key_saddr, flow.key_sport, flow.key_dport, flow.target],
      [SERVER, 80, Number(peers[0]), 100_001],
    );
  });

  test("echo ids are translated, and ICMP errors find their way back", async () => {
    assert.match(await site.ssh("alice", `ping -c 2 -i 0.2 ${SERVER}`), /2 received/);
    assert.match((await site.attempt("bob", `ping -c 1 -t 1 ${SERVER}`)).stdout, /Time to live exceeded/);
    const closedPort = `s = socket.socket(2, 2); s.settimeout(10); s.connect(("${SERVER}", 9)); s.send(b"x")\ntry: s.recv(9)\nexcept ConnectionRefusedError: print("refused")`;
    assert.equal(await python("bob", closedPort), "refused\n");
  });

  test("an endpoint's program sees its clients' own addresses", async () => {
    await site.ssh("bob", "scfg alloc_endpoint --bw 10Mbps --port 8080 --proto tcp --local_port 8000");
    const program = await site
      .session("bob", [
        `python3 -c "import socket; s = socket.create_server(('', 8000)); print('listening', flush=True); c, p = s.accept(); c.sendall(p[0].encode())"`,
      ])
      .says(/listening/);
    assert.equal(
      await server.sh(
        `python3 -c "import socket; print(socket.create_connection(('${OWNED}', 8080)).recv(99).decode())"`,
      ),
      `${SERVER}\n`,
    );
    await program.finished;
  });

  test("a sliver can neither reach the host nor forge its source", async () => {
    const before = await node.alice.drops();
    await python("alice", `socket.socket(2, 2).sendto(b"x", ("${HOST}", 53))`);
    // Only root could send this from inside.
    const { pid } = JSON.parse(await output("cat", [join(node.state, "slivers/alice/init.json")]));
    const forge = `import socket; s = socket.socket(2, 2); s.setsockopt(0, 19, 1); s.bind(("198.51.100.7", 9)); s.sendto(b"x", ("${SERVER}", 9))`;
    await output("nsenter", [`--net=/proc/${pid}/ns/net`, "python3", "-c", forge]);
    await until("both drops", async () => {
      const { tun_denied, forged_source } = await node.alice.drops();
      return tun_denied === before.tun_denied + 1 && forged_source === 1;
    });
  });

  test("one slice cannot fill the table that nat_filters sets aside", async () => {
    await node.operator["scd.nat_filters"]({
      ingress_start: 2e6,
      ingress_end: 2e6 + 19,
      egress_start: 2e6,
      egress_end: 2e6 + 19,
    });
    await assert.rejects(
      node.operator["scd.write_fltr"]({ dbid: "egress", fid: 2e6, res_drop: true }),
      /set aside for NAT/,
    );
    await python(
      "alice",
      `s = socket.socket(2, 2)\nfor port in range(100): s.sendto(b"x", ("${SERVER}", 2000 + port))`,
    );
    await until("the refusals", async () => (await node.alice.drops()).nat_full === 90);
    assert.match(await site.ssh("bob", `ping -c 1 ${SERVER}`), /1 received/);
  });

  test("tshark finds no bad checksum in all of that", async () => {
    await capture.stop();
    const file = node.write("all.pcapng", capture.bytes);
    const checks = ["ip", "tcp", "udp"].flatMap((layer) => ["-o", `${layer}.check_checksum:TRUE`]);
    const count = async (filter) =>
      (await output("tshark", ["-r", file, ...checks, "-Y", filter])).split("\n").length - 1;
    for (const layer of ["tcp", "udp", "icmp"])
      assert.ok((await count(`ip.src == ${OWNED} && ${layer}.checksum.status == "Good"`)) > 2, layer);
    assert.equal(
      await count(["ip", "tcp", "udp", "icmp"].map((layer) => `${layer}.checksum.status == "Bad"`).join(" || ")),
      0,
    );
  });
});
