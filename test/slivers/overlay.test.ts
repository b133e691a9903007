import assert from "node:assert/strict";
import { test } from "node:test";
import { HOSTS, iperf, ROUTERS, startOverlay } from "../support/overlay.js";
import { needsRoot } from "./logins.js";

test("ping, traceroute and TCP cross two nodes' fast paths between two namespaces", needsRoot, async (t) => {
  const overlay = await startOverlay(100_000);
  t.after(() => overlay.stop());
  const [near, far] = overlay.hosts;
  assert.match(await near.sh(`ping -c 3 -i 0.2 -s 1444 -M do ${HOSTS[1]}`), /ttl=62[\s\S]*3 received/);
  const hops = (await near.sh(`traceroute -n -q 1 -N 1 -m 5 ${HOSTS[1]}`)).split("\n").slice(1, -1);
  assert.deepEqual(
    hops.map((line) => line.trim().split(/\s+/)[1]),
    [...ROUTERS, HOSTS[1]],
  );

  // Bytes that show any slip in the splitting and joining of segments.
  const server = await far
    .start("python3", [
      "-c",
      "import socket, hashlib; s = socket.create_server(('', 80)); print('listening', flush=True); print(hashlib.md5(s.accept()[0].makefile('rb').read()).hexdigest())",
    ])
    .says(/listening/);
  const sent = await near.sh(
    `python3 -c "import socket, hashlib, random; b = random.Random(1).randbytes(5000001); socket.create_connection(('${HOSTS[1]}', 80)).sendall(b); print(hashlib.md5(b).hexdigest())"`,
  );
  assert.equal((await server.finished).stdout, `listening\n${sent}`);

  // Of each 1500 bytes in the tunnel, 80 are the outer headers, IP's, and TCP's with timestamps.
  const possible = (100e6 * 1420) / 1500;
  let best = 0;
  for (let attempt = 0; attempt < 3 && best < 0.9 * possible; attempt++) best = Math.max(best, await iperf(overlay, 3));
  t.diagnostic(`TCP got ${(best / 1e6).toFixed(1)} Mb/s of ${(possible / 1e6).toFixed(1)}`);
  assert.ok(best >= 0.9 * possible && best <= 1.05 * possible, `${best} bit/s`);
});
