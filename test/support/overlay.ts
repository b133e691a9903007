/** Two hosts in namespaces, joined across two nodes' fast paths on loopback. It needs root. */
import { Namespace } from "./namespaces.js";
import { Running } from "./programs.js";
import { TestNode } from "./test-node.js";

export const HOSTS = ["192.0.2.2", "198.51.100.2"];
export const ROUTERS = ["192.0.2.1", "198.51.100.1"];
const NETWORKS = ["192.0.2.0/24", "198.51.100.0/24"];

export interface Overlay {
  readonly hosts: readonly Namespace[];
  stop(): Promise<unknown>;
}

/** `kbps` is the bandwidth of the tunnel between the nodes. */
export async function startOverlay(kbps: number): Promise<Overlay> {
  const sides = await Promise.all(
    [0, 1].map(async (side) => {
      const [node, host] = await Promise.all([
        TestNode.start({ interfaces: [{ address: "127.0.0.1", bandwidth: "400Gbps" }] }),
        Namespace.make(),
      ]);
      const { fpid } = await node.alice.alloc_fastpath({ copt: "ipv4", firm: 4 * kbps + 1000, buffs: 4000 });
      const edge = await node.alice.alloc_udp_tunnel({ fpid, bw: 3 * kbps });
      const core = await node.alice.alloc_udp_tunnel({ fpid, bw: kbps });
      const flags = `--to 127.0.0.1:${edge.port} --address ${HOSTS[side]}/24 --route ${NETWORKS[1 - side]} --netns ${host.path} --json`;
      const programs = await Promise.all([
        new Running("spp", ["attach", ...flags.split(" ")]).says(/ready/),
        new Running("ip_fpd", ["--fpid", fpid, "--fid", 0, "--address", ROUTERS[side]], node.envFor("ip_fpd", "")).says(
          /ready/,
        ),
      ]);
      return { node, host, fpid, core, programs, hostPort: JSON.parse(programs[0].stdout).listen.split(":")[1] };
    }),
  );
  for (const [side, { node, fpid, hostPort }] of sides.entries()) {
    const hops = [
      [NETWORKS[side], hostPort],
      [NETWORKS[1 - side], sides[1 - side].core.port],
    ];
    for (const [qid, [key_daddr, txdport]] of hops.entries()) {
      await node.alice.bind_queue({ fpid, miid: qid + 1, qid_list: qid });
      await node.alice.set_queue_params({ fpid, qid, threshold: "1MB" });
      await node.alice.write_fltr({ fpid, fid: qid + 1, key_daddr, txdaddr: "127.0.0.1", txdport, qid });
    }
  }
  return {
    hosts: sides.map(({ host }) => host),
    stop: () =>
      Promise.all(
        sides.map(({ programs, node }) =>
          Promise.all(programs.map((program) => program.stop())).then(() => node.stop()),
        ),
      ),
  };
}

/** The bits a second that TCP delivers from the first host to the second. */
export async function iperf({ hosts }: Pick<Overlay, "hosts">, seconds: number): Promise<number> {
  const server = await hosts[1].start("iperf3", ["--server", "--one-off", "--forceflush"]).says(/listening/);
  const report = await hosts[0].sh(`iperf3 --client ${HOSTS[1]} --time ${seconds} --omit 1 --json`);
  await server.finished;
  return JSON.parse(report).end.sum_received.bits_per_second;
}
