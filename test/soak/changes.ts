/** The seeded choice of a slice's next change. Each is one call, and comes with the holdings that it leads to. */
import type { Chance } from "../support/chance.js";
import { destinationOf, type Fate, FILTERS, type Holdings, type Seat, SRAM_BYTES, TUNNELS } from "./holdings.js";
import type { Endpoint } from "./traffic.js";

export interface Change {
  readonly call: string;
  readonly args: unknown;
  make(): Promise<unknown>;
  /** Its effect comes after its answer: at the node's next poll, or when a time is up. */
  readonly lags?: boolean;
}

export interface Choice {
  readonly seat: Seat;
  readonly chance: Chance;
  /** The holdings, which the choice edits. */
  readonly next: Holdings;
  readonly host: Endpoint;
  freshPort(): number;
}

/** The slow tunnel sends a packet every few seconds, so that some are always queued. */
const TUNNEL_KBPS = { fast: 5000, slow: 1 };
const FIRM_KBPS = 6000;
/** More buffers than the slow queue can fill, so that the fast one never lacks any. */
const SIZES = { filters: 2 * FILTERS, queues: 4, stats: 4, buffers: 512 };
const FATES: readonly Fate[] = ["fast", "fast", "fast", "slow", "drop"];
const PERIODS = ["now", "now", "2101", "2102", "2103"];

const bySlice = ({ seat }: Choice, call: string, args: object): Change => ({
  call,
  args,
  make: () => seat.client.call(call, args),
});
const byPlc = ({ seat }: Choice, call: string, ...args: unknown[]): Change => ({
  call,
  args,
  make: () => seat.bed.plc(call, ...args),
});
const byOperator = ({ seat }: Choice, call: string): Change => ({
  call,
  args: {},
  make: () => seat.bed.operators[seat.node].call(call, { name: seat.slice }),
});

function arrive(choice: Choice): Change {
  const { seat, next } = choice;
  if (seat.ofPlc && !next.atPlc) {
    next.atPlc = { description: null, placed: false };
    return byPlc(choice, "AddSlice", { name: seat.slice });
  }
  next.onNode = { reservations: {} };
  if (!seat.ofPlc) return byOperator(choice, "slices.add");
  next.atPlc.placed = true;
  return { ...byPlc(choice, "AddSliceToNodes", seat.slice, [`${seat.node}.lab.test`]), lags: true };
}

function leave(choice: Choice): Change {
  const { seat, next, chance } = choice;
  delete next.onNode;
  if (!seat.ofPlc) return byOperator(choice, "slices.remove");
  next.atPlc.placed = false;
  if (chance.below(2) === 0)
    return { ...byPlc(choice, "DeleteSliceFromNodes", seat.slice, [`${seat.node}.lab.test`]), lags: true };
  delete next.atPlc;
  return { ...byPlc(choice, "DeleteSlice", seat.slice), lags: true };
}

function describe(choice: Choice): Change {
  const description = `mark ${choice.chance.word()}`;
  choice.next.atPlc.description = description;
  return byPlc(choice, "UpdateSlice", choice.seat.slice, { description });
}

function reserve(choice: Choice): Change {
  const { seat, chance } = choice;
  const { onNode } = choice.next;
  const when = chance.pick(PERIODS);
  const bandwidth = FIRM_KBPS + chance.below(1000);
  const reservation = {
    start: when === "now" ? when : `${when}-01-01T00:00:00Z`,
    duration: "48h",
    fastpaths: [{ ...SIZES, bandwidth, interfaces: [{ ifn: 0, bandwidth }] }],
  };
  const id = when in onNode.reservations ? seat.ids.reservations[when] : undefined;
  onNode.reservations[when] = bandwidth;
  if (id === undefined) return bySlice(choice, "make_reservation", { reservation });
  if (chance.below(2) === 0) return bySlice(choice, "update_reservation", { id, reservation });
  delete onNode.reservations[when];
  if (when === "now" && onNode.fastPath?.reserved) delete onNode.fastPath;
  if (when !== "now" || chance.below(2) === 0) return bySlice(choice, "cancel_reservation", { id });
  const brief = { ...reservation, duration: "500ms" };
  return { ...bySlice(choice, "update_reservation", { id, reservation: brief }), lags: true };
}

function allocate(choice: Choice): Change {
  const { onNode } = choice.next;
  const { filters, queues, stats, buffers } = SIZES;
  onNode.fastPath = { reserved: "now" in onNode.reservations, tunnels: [], filters: {}, sram: "00".repeat(SRAM_BYTES) };
  const sizes = { fltrs: filters, qs: queues, stats, buffs: buffers };
  return bySlice(choice, "alloc_fastpath", { copt: "ipv4", firm: FIRM_KBPS, ...sizes });
}

/** The next step towards two tunnels, each with its queue, if one is missing. */
function connectUp(choice: Choice): Change | undefined {
  const { tunnels } = choice.next.onNode.fastPath;
  const { fpid } = choice.seat.ids;
  const qid = tunnels.findIndex(({ bound }) => !bound);
  if (qid >= 0) {
    tunnels[qid].bound = true;
    return bySlice(choice, "bind_queue", { fpid, miid: qid + 1, qid_list: [qid] });
  }
  if (tunnels.length === TUNNELS.length) return undefined;
  const [bw, port] = [TUNNEL_KBPS[TUNNELS[tunnels.length]], choice.freshPort()];
  tunnels.push({ port, bound: false });
  return bySlice(choice, "alloc_udp_tunnel", { fpid, bw, port });
}

function filterFlags({ host, chance, next }: Choice, fid: number): object {
  const fate = chance.pick(FATES);
  next.onNode.fastPath.filters[fid] = fate;
  const onward = { txdaddr: host.address, txdport: host.port, qid: TUNNELS.indexOf(fate) };
  return { fid, key_daddr: destinationOf(fid), ...(fate === "drop" ? { res_drop: true } : onward) };
}

function changeFilter(choice: Choice): Change {
  const { filters } = choice.next.onNode.fastPath;
  const [fid, { fpid }] = [choice.chance.below(FILTERS), choice.seat.ids];
  if (!filters[fid] || choice.chance.below(2) === 0)
    return bySlice(choice, "write_fltr", { fpid, ...filterFlags(choice, fid) });
  delete filters[fid];
  return bySlice(choice, "rem_fltr_byfid", { fpid, fid });
}

function loadFilters(choice: Choice): Change {
  choice.next.onNode.fastPath.filters = {};
  const fids = [...Array(FILTERS).keys()].filter(() => choice.chance.below(4) > 0);
  const line = (fid: number): string =>
    Object.entries(filterFlags(choice, fid))
      .map(([flag, value]) => (value === true ? `--${flag}` : `--${flag} ${value}`))
      .join(" ");
  const file = { name: "filters", text: fids.map(line).join("\n") };
  return { ...bySlice(choice, "load_fltrs", { fpid: choice.seat.ids.fpid, file }), args: { fids } };
}

function writeSram(choice: Choice): Change {
  const hex = Buffer.alloc(SRAM_BYTES, 1 + choice.chance.below(255)).toString("hex");
  choice.next.onNode.fastPath.sram = hex;
  return bySlice(choice, "mem_write", { fpid: choice.seat.ids.fpid, offset: 0, hex });
}

function freeTunnel(choice: Choice): Change {
  const miid = choice.next.onNode.fastPath.tunnels.length;
  choice.next.onNode.fastPath.tunnels.pop();
  return bySlice(choice, "free_udp_tunnel", { fpid: choice.seat.ids.fpid, miid });
}

function unbindQueue(choice: Choice): Change {
  const qid = choice.chance.below(TUNNELS.length);
  choice.next.onNode.fastPath.tunnels[qid].bound = false;
  return bySlice(choice, "unbind_queue", { fpid: choice.seat.ids.fpid, qid });
}

function free(choice: Choice): Change {
  delete choice.next.onNode.fastPath;
  return bySlice(choice, "free_fastpath", { fpid: choice.seat.ids.fpid });
}

export function chooseChange(choice: Choice): Change {
  const { seat, next, chance } = choice;
  if (!next.onNode) return arrive(choice);
  if (!next.onNode.fastPath) return chance.pick([allocate, allocate, reserve])(choice);
  const weights: [(choice: Choice) => Change, number][] = [
    [changeFilter, 24],
    [reserve, 8],
    [describe, seat.ofPlc ? 8 : 0],
    [loadFilters, 3],
    [writeSram, 3],
    [freeTunnel, 2],
    [unbindQueue, 2],
    [free, 2],
    [leave, 1],
  ];
  return connectUp(choice) ?? chance.pick(weights.flatMap(([change, weight]) => Array(weight).fill(change)))(choice);
}
