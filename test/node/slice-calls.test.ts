import assert from "node:assert/strict";
import { after, afterEach, before, beforeEach, test } from "node:test";
import { forwarded, icmp, ipv4 } from "../support/packets.js";
import { Peer } from "../support/peer.js";
import { Running, until } from "../support/programs.js";
import { makeRouter, TestNode } from "../support/test-node.js";

let node, alice, peer, fpid, inPort, outPort;
const interfaces = [
  { address: "127.0.0.1" },
  { address: "127.0.2.2", type: "p2p", peer: "127.0.2.1", bandwidth: "100Mbps" },
];
const dropped = (reason, count = 1) => until(reason, async () => (await alice.drops({ fpid }))[reason] === count);

before(async () => {
  node = await TestNode.start({ interfaces });
  alice = node.alice;
});
after(() => node.stop());
beforeEach(async () => {
  peer = await Peer.open();
  ({ fpid, inPort, outPort } = await makeRouter(alice, { nextPort: peer.port }));
});
afterEach(async () => {
  for (const each of await alice.get_fastpaths()) await alice.free_fastpath({ fpid: each.fpid });
});

test("interfaces are listed, found and held", async () => {
  assert.equal(
    (await node.run("scfg", "--cmd get_ifaces")).stdout,
    `Interface list:
  [ifn 0, type  "inet", linkBW 1000000Kbps, availBW 700000Kbps, ipAddr 127.0.0.1]
  [ifn 1, type  "p2p", linkBW 100000Kbps, availBW 90000Kbps, ipAddr 127.0.2.2]\n`,
  );
  assert.deepEqual(
    [await alice.get_ifn({ ipaddr: "127.0.2.2" }), await alice.get_ifpeer({ ifn: 1 })],
    [{ ifn: 1 }, { ipaddr: "127.0.2.1" }],
  );
  await assert.rejects(alice.get_ifpeer({ ifn: 0 }), /no single peer/);
  await alice.resrv_pl_ifbw({ ifn: 1, bw: "30Mbps" });
  await alice.resrv_fpath_ifbw({ fpid, ifn: 1, bw: 500 });
  assert.equal((await node.bob.get_ifattrs({ ifn: 1 })).availBW, 59_500);
  await assert.rejects(node.bob.free_pl_ifbw({ ifn: 1, bw: 1 }), { code: "refused" });
  await alice.free_pl_ifbw({ ifn: 1, bw: 30_000 });
  await alice.free_fpath_ifbw({ fpid, ifn: 1, bw: 500 });
  assert.equal((await alice.get_ifattrs({ ifn: 1 })).availBW, 90_000);
});

test("a tunnel limited to peers hears and reaches no other, and its port is free again afterwards", async () => {
  const stranger = await Peer.open();
  const { miid, port } = await alice.alloc_udp_tunnel({
    fpid,
    bw: 1000,
    ipaddr: "127.0.2.2",
    peer: `127.0.0.1:${peer.port}`,
  });
  assert.deepEqual(await node.json("scfg", `get_endpoint --fpid ${fpid} --mii 3`), {
    miid,
    ipaddr: "127.0.2.2",
    port,
    ifn: 1,
    bw: 1000,
    firm: 1000,
    peers: [`127.0.0.1:${peer.port}`],
  });
  await alice.bind_queue({ fpid, miid, qid_list: 1 });
  await alice.write_fltr({ fpid, fid: 0, key_ifn: 1, txdaddr: "127.0.0.1", txdport: peer.port, qid: 1 });
  assert.equal((await peer.through(port, ipv4(), "127.0.2.2")).port, port);
  stranger.send(port, ipv4(), "127.0.2.2");
  await dropped("ingress_denied");
  await alice.update_result({ fpid, fid: 0, txdport: stranger.port });
  peer.send(port, ipv4(), "127.0.2.2");
  await dropped("egress_denied");
  await node.json("scfg", `free_udp_tunnel --fpid ${fpid} --ipaddr 127.0.2.2 --port ${port}`);
  (await Peer.open(port, "127.0.2.2")).close();
  assert.equal((await alice.get_queue_params({ fpid, qid: 1 })).miid, null);
});

test("both list types bind queues, and a queue holds what its threshold allows", async () => {
  await node.json("scfg", `bind_queue --fpid ${fpid} --miid 1 --qid_list_type 1 --qid_list 1 --qid_list 4`);
  await node.json("scfg", `bind_queue --fpid ${fpid} --miid 2 --qid_list_type 0 --qid_list 2 --qid_list 5`);
  const queues = await Promise.all([0, 1, 2, 3, 4, 5, 6, 7].map((qid) => alice.get_queue_params({ fpid, qid })));
  assert.deepEqual(
    queues.map(({ miid }) => miid),
    [2, 1, 2, 1, null, 2, 0, 0],
  );
  await assert.rejects(alice.bind_queue({ fpid, miid: 1, qid_list: [4, 6] }), /leads to the sliver/);
  assert.equal((await alice.get_queue_params({ fpid, qid: 4 })).miid, null);
  await alice.update_result({ fpid, fid: 9, qid: 3 });
  assert.equal((await peer.through(inPort, ipv4())).port, inPort);

  assert.deepEqual(await alice.set_queue_params({ fpid, qid: 3, threshold: 3000, bw: "1Mbps" }), {
    qid: 3,
    threshold: 3000,
    bw: 1000,
    miid: 1,
  });
  await alice.set_link({ fpid, miid: 1, rate: 1 });
  for (let count = 0; count < 6; count++) peer.send(inPort, ipv4({ size: 1000 }));
  await dropped("queue_full", 2);
  assert.deepEqual(await alice.get_queue_len({ fpid, qid: 3 }), { packets: 3, bytes: 3000 });
});

test("filters are found and removed by id and by key", async () => {
  const filter = { fid: 2, key_daddr: "198.51.0.0/16", key_dport: "1:3000", res_drop: true, sindx: 2 };
  await node.json(
    "ip_fpc",
    `--cmd write_fltr --fpid ${fpid} --fid 2 --key_daddr 198.51.0.0/16 --key_dport 1:3000 --res_drop --sindx 2`,
  );
  const key = { fpid, key_daddr: "198.51.100.1", key_dport: 2000 };
  assert.deepEqual(await alice.get_fltr_byfid({ fpid, fid: 2 }), filter);
  assert.deepEqual(await alice.get_fltr_bykey(key), filter);
  assert.deepEqual(await alice.get_fltr_bykey({ fpid, key_daddr: "198.51.0.0/16", key_dport: "1:3000" }), filter);
  assert.deepEqual(await alice.lookup_fltr({ ...key, key_dport: 3001 }), {
    txdaddr: "127.0.0.1",
    txdport: peer.port,
    qid: 0,
    sindx: 0,
  });
  peer.send(inPort, ipv4());
  await dropped("filter_drop");
  assert.deepEqual(await alice.rem_fltr_bykey(key), { fid: 2 });
  assert.equal((await peer.through(inPort, ipv4())).port, outPort);
  await alice.rem_fltr_byfid({ fpid, fid: 9 });
  peer.send(inPort, ipv4());
  await dropped("no_match");
  await assert.rejects(alice.rem_fltr_byfid({ fpid, fid: 9 }), /no filter 9/);
  assert.deepEqual(await node.json("ip_fpc", `list_fltrs --fpid ${fpid}`), []);
});

test("a large load is all or nothing, never mixes, lists as it loads, and outlasts a restart", async () => {
  ({ fpid, inPort } = await makeRouter(alice, { fltrs: 40_000, nextPort: peer.port }));
  const routes = (port) =>
    Array.from({ length: 30_000 }, (_, n) => `10.${n >> 8}.${n & 255}.0/24 127.0.0.1:${port}`).join("\n");
  const load = (text, onProgress) =>
    alice.load_fltrs({ fpid, file: { name: "routes", text }, format: "routes", qid: 0 }, onProgress);
  await assert.rejects(load(`${routes(1)}\n10.0.0.0/33`), { code: "usage", message: /^routes:30001: / });
  assert.equal((await alice.list_fltrs({ fpid })).length, 1);

  const [next, phases] = [await Peer.open(), new Set()];
  let id = 0;
  const sender = setInterval(() => peer.send(inPort, ipv4({ id: id++, destination: `10.${id % 117}.3.4` })), 1);
  assert.deepEqual(await load(routes(next.port), ({ phase }) => phases.add(phase)), { filters: 30_000 });
  await until("packets by the new routes", () => next.inbox.length > 5);
  clearInterval(sender);
  await until("every packet", () => peer.inbox.length + next.inbox.length === id);
  assert.deepEqual(
    [...peer.inbox, ...next.inbox].map(({ bytes }) => bytes.readUInt16BE(4)),
    [...Array(id).keys()],
  );
  assert.ok(phases.has("sending") && phases.size > 1);

  const listed = (await node.run("ip_fpc", `list_fltrs --fpid ${fpid}`)).stdout;
  assert.deepEqual(await node.json("ip_fpc", `load_fltrs --fpid ${fpid} --file ${node.write("listed", listed)}`), {
    filters: 30_000,
  });
  await node.stop("SIGKILL");
  await node.start();
  assert.equal((await node.run("ip_fpc", `list_fltrs --fpid ${fpid}`)).stdout, listed);
});

test("stats are read and cleared in part, pulled, pushed and streamed", async () => {
  const listener = await Peer.open();
  await peer.through(inPort, ipv4({ size: 100 }));
  assert.deepEqual(await alice.clear_stats({ fpid, sindx: 0, flags: ["pre", "bytes"] }), { preQueue: { bytes: 100 } });
  const counts = { preQueue: { packets: 1, bytes: 0 }, postQueue: { packets: 1, bytes: 100 } };
  assert.deepEqual(await alice.read_stats({ fpid, sindx: 0 }), counts);
  const { handle } = await alice.create_periodic({ fpid, sindx: 0, period: "100ms", history: 2, flags: "post" });
  await alice.set_callback({ fpid, handle, port: listener.port });
  const { time, ...pushed } = JSON.parse((await listener.take(3))[2].bytes);
  assert.deepEqual(pushed, { fpid, handle, sindx: 0, postQueue: counts.postQueue });
  const history = await alice.get_periodic({ fpid, handle });
  assert.deepEqual([history.length, history[1].time >= time, history[1].postQueue], [2, true, counts.postQueue]);
  await alice.delete_periodic({ fpid, handle });
  await assert.rejects(alice.get_periodic({ fpid, handle }), /no periodic read/);

  const readings = await node.json("sliced", "--count 2 --interval 20ms");
  const [{ tunnels, queues, stats }] = readings[1].fastpaths;
  assert.deepEqual(
    [tunnels[0].received, queues[0].sent, queues[0].waiting.bytes, stats],
    [counts.postQueue, counts.postQueue, 0, [{ sindx: 0, ...counts }]],
  );
});

test("SRAM keeps what is written, across pages, and is blank for the next owner", async () => {
  await alice.mem_write({ fpid, offset: 1022, hex: Uint8Array.of(1, 2, 3, 4) });
  await node.stop();
  await node.start();
  assert.deepEqual(await alice.mem_read({ fpid, offset: 1021, nbytes: 6 }), { hex: "000102030400" });
  await alice.free_fastpath({ fpid });
  const next = await node.bob.alloc_fastpath({ copt: 1, firm: 1 });
  assert.deepEqual(await node.bob.mem_read({ fpid: next.fpid, offset: 1022, nbytes: 4 }), { hex: "00000000" });
  await node.operator.free_fastpath({ fpid: next.fpid });
});

test("reservation files are made, updated and cancelled, and a failed update keeps the old one", async () => {
  const file = (mbps, end = "duration: 2h") =>
    node.write("r.yaml", `start: 2031-03-01T09:00:00Z\n${end}\ngpe: [{ ifn: 1, bandwidth: ${mbps}Mbps }]\n`);
  const { id } = await node.json("spp", `resrv --cmd make_reservation --file ${file(10)}`);
  await node.json("scfg", `update_reservation --file ${file(20, "end: 20310301100000")}`);
  const tooLarge = await node.run("scfg", `update_reservation --id ${id} --file ${file(91)}`);
  assert.match(
    `${tooLarge.status} ${tooLarge.stderr}`,
    /^1 scfg: not enough bandwidth on interface 1: 91 Mbps asked for, and 90 Mbps is free at 2031-03-01T09:00:00Z\n$/,
  );
  const noZone = await node.run("scfg", `make_reservation --file ${file(1, "end: 2031-03-01T11:00:00")}`);
  assert.match(`${noZone.status} ${noZone.stderr}`, /^2 scfg: .*r.yaml:2: end: .* has no time zone/);
  assert.deepEqual(
    (await alice.get_reservations()).map(({ end, gpe }) => [end, gpe]),
    [["2031-03-01T10:00:00Z", [{ ifn: 1, bandwidth: 20_000 }]]],
  );
  await node.json("scfg", "cancel_reservation --date 20310301093000");
  assert.deepEqual(await alice.get_reservations(), []);
});

test("a program gets local delivery and exceptions with their tunnel and reason, and hands packets back", async () => {
  await alice.write_fltr({ fpid, fid: 0, key_dport: 7, res_ld: true });
  const channel = await alice.openLocal(fpid);
  await assert.rejects(alice.openLocal(fpid), /open on another connection/);
  await assert.rejects(node.bob.openLocal(fpid), /has no fast path/);
  const packets = channel[Symbol.asyncIterator]();
  const from = { miid: 2, ipaddr: "127.0.0.1", port: peer.port };
  for (const [reason, bytes] of Object.entries({ local: ipv4({ dport: 7 }), ttl_expired: ipv4({ ttl: 1 }) })) {
    peer.send(outPort, bytes);
    assert.deepEqual((await packets.next()).value, { reason, ...from, bytes });
  }
  const other = await Peer.open();
  await alice.bind_queue({ fpid, miid: 1, qid_list: 1 });
  await alice.write_fltr({
    fpid,
    fid: 1,
    key_type: 1,
    key_dport: 8,
    txdaddr: "127.0.0.1",
    txdport: other.port,
    qid: 0,
  });
  assert.equal(
    await channel.send([
      { bytes: ipv4({ dport: 8 }) },
      { ...from, miid: 1, bytes: ipv4({ id: 1 }) },
      { ...from, bytes: ipv4({ id: 2 }), resume: true },
    ]),
    3,
  );
  assert.deepEqual(await other.take(1), [{ bytes: ipv4({ dport: 8 }), port: outPort }]);
  assert.deepEqual(
    (await peer.take(2)).sort((a, b) => a.bytes[5] - b.bytes[5]),
    [
      { bytes: ipv4({ id: 1 }), port: inPort },
      { bytes: forwarded(ipv4({ id: 2 })), port: outPort },
    ],
  );
  await channel.close();
  peer.send(inPort, ipv4({ dport: 7 }));
  await dropped("no_local_listener");
});

test("ip_fpd makes a router that answers pings and errors, outlasts the node's restart, and cleans up", async () => {
  const daemon = await new Running(
    "ip_fpd",
    "--address 203.0.113.1 --firm 10Mbps --json".split(" "),
    node.envFor("ip_fpd", ""),
  ).says(/ready/);
  fpid = JSON.parse(daemon.stdout).fpid;
  const { port } = await alice.alloc_udp_tunnel({ fpid, bw: "5Mbps" });
  await alice.bind_queue({ fpid, miid: 1, qid_list: 0 });
  await alice.write_fltr({
    fpid,
    fid: 5,
    key_daddr: "198.51.100.0/24",
    txdaddr: "127.0.0.1",
    txdport: peer.port,
    qid: 0,
  });
  const ping = icmp(8, 0, Buffer.from("abcdefgh"), { destination: "203.0.113.1" });
  const kinds = [];
  for (const packet of [ping, ipv4({ ttl: 1 }), ipv4({ destination: "203.0.113.99" })])
    kinds.push([...(await peer.through(port, packet)).bytes.subarray(20, 22)]);
  assert.deepEqual(kinds, [
    [0, 0],
    [11, 0],
    [3, 0],
  ]);
  const alert = ipv4({ options: [148, 4, 0, 0] });
  assert.deepEqual((await peer.through(port, alert)).bytes, forwarded(alert));
  await node.stop("SIGKILL");
  await node.start();
  await until("an echo reply", () => peer.inbox.length > 0 || peer.send(port, ping));
  assert.equal((await daemon.stop()).status, 0);
  assert.ok((await alice.get_fastpaths()).every((each) => each.fpid !== fpid));
});

test("programs give help, versions and the documented exit statuses", async () => {
  for (const program of ["spp", "scfg", "ip_fpc", "ip_fpd", "sliced"]) {
    assert.match((await node.run(program, "--help")).stdout, /Example/);
    assert.match((await node.run(program, "--version")).stdout, /^\d+\.\d+\.\d+\n$/);
  }
  assert.match(
    (await node.run("scfg", "--help info")).stdout,
    /^USAGE:\nINFORMATION CMDS:\n {2}scfg --cmd get_ifaces\n {8}Display all interfaces\n {2}scfg --cmd get_ifpeer --ifn N\n/,
  );
  const failures = {
    get_iface: /^2 .*did you mean get_ifaces/,
    "get_ifpeer --inf 1": /^2 .*not a flag/,
    get_ifpeer: /^2 .*--ifn is missing/,
    "get_ifpeer --ifn x": /^2 .*ifn: "x" is not a whole number/,
    "get_ifpeer --ifn 5": /^1 .*no interface 5/,
    "get_ifaces --socket none": /^3 .*cannot reach a node at none/,
  };
  for (const [line, wanted] of Object.entries(failures)) {
    const { status, stdout, stderr } = await node.run("scfg", `${line} --json`);
    assert.match(`${status} ${stderr}`, wanted);
    assert.deepEqual([stdout, stderr.split("\n").length], ["", 2]);
  }
  assert.equal((await node.json("spp", "client --cmd get_ifaces")).length, 2);
  assert.equal((await node.json("spp", `fltr --cmd get_fltr_byfid --fpid ${fpid} --fid 9`)).txdport, peer.port);
  assert.equal((await node.json("spp", "create_fp --copt 1 --firm 7")).firm, 7);
});
