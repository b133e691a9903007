/** A node's threads, the memory that they share, and who calls whom. */
import { closeSocketTable } from "../../hw/ports/linux-ports.js";
import { linux } from "../../runtime/linux.js";
import type { Log } from "../../runtime/log.js";
import { allowedCpus } from "../../runtime/threads/affinity.js";
import { closeDoorbell, createDoorbell, type DoorbellMemory } from "../../runtime/threads/doorbell.js";
import { planPlacement, type ThreadPlan } from "../../runtime/threads/placement.js";
import { type GroupSpec, SUPERVISOR } from "../../runtime/threads/supervisor.js";
import { createNodeMemory, type NodeMemory, resetLane, STAGES, type StageName } from "../datapath/memory.js";
import type { DatapathSetup } from "../datapath/thread.js";
import {
  CONTROL_ACTORS,
  LINE_CARD_SCD,
  LINE_CARD_STAGES,
  NPE_SCD,
  NPE_STAGES,
  RMP,
  SRM,
  stageActor,
} from "./actor-names.js";
import { capacityKbps, type NodeConfig } from "./config.js";
import type { ControlSetup } from "./thread.js";

const DATAPATH_MODULE = new URL("../datapath/thread.js", import.meta.url).href;
const CONTROL_MODULE = new URL("./thread.js", import.meta.url).href;

export class NodeThreads {
  readonly memory: NodeMemory;
  /** Whether ports use Linux's batching calls. */
  readonly native: boolean;
  readonly groups: readonly GroupSpec[];
  readonly wiring: readonly (readonly [string, string])[];
  /** What a control thread is given each time it starts. */
  readonly controlSetup: ControlSetup;
  private readonly doorbells: DoorbellMemory[] = [];

  constructor(
    private readonly config: NodeConfig,
    private readonly log: Log,
  ) {
    this.native = config.ports === "auto" && linux !== undefined;
    // A node:dgram socket belongs to one thread, which must then both read and send.
    const ends: StageName[] = ["ingress", "egress"];
    const stages = this.native
      ? STAGES.map((stage) => [stage])
      : [ends, ...STAGES.slice(1, -1).map((stage) => [stage])];
    const plan = planPlacement({
      placement: config.placement,
      lanes: this.native ? config.lanes : 1,
      cpus: allowedCpus(),
      rotation: process.pid,
      stages,
      control: CONTROL_ACTORS,
    });
    this.memory = createNodeMemory({ ...config.npe, mtu: config.mtu, lanes: plan.lanes.length, native: this.native });
    this.controlSetup = { config, memory: this.memory };
    this.groups = [
      ...plan.control.map(({ actors, cpus }) => ({
        threads: [{ module: CONTROL_MODULE, actors, cpus, setup: this.controlSetup }],
      })),
      ...plan.lanes.map((threads, lane) => this.laneGroup(lane, threads)),
    ];
    const toStages = (scd: string, names: readonly StageName[]): [string, string][] =>
      plan.lanes.flatMap((_, lane) => names.map((stage): [string, string] => [scd, stageActor(stage, lane)]));
    this.wiring = [
      [SUPERVISOR, SRM],
      [RMP, SRM],
      [SRM, RMP],
      [SRM, LINE_CARD_SCD],
      [SRM, NPE_SCD],
      ...toStages(LINE_CARD_SCD, LINE_CARD_STAGES),
      ...toStages(NPE_SCD, NPE_STAGES),
    ];
  }

  /** Closes the descriptors that outlive the threads, once those have stopped. */
  close(): void {
    for (const doorbell of this.doorbells) closeDoorbell(doorbell);
    for (const { sockets } of this.memory.lanes) if (sockets && linux) closeSocketTable(linux, sockets);
  }

  private laneGroup(lane: number, threads: readonly ThreadPlan[]): GroupSpec {
    const { memory, config } = this;
    const bells = threads.map(() => createDoorbell(this.native));
    this.doorbells.push(...bells);
    const doorbells = Object.fromEntries(
      threads.flatMap(({ actors }, index) => actors.map((stage) => [stage, bells[index]])),
    );
    const shared = {
      memory,
      lane,
      doorbells: doorbells as never,
      options: config.options,
      capacityKbps: config.interfaces.map(capacityKbps),
    };
    return {
      threads: threads.map(({ actors, cpus, polls }, index) => {
        const stages = STAGES.filter((stage) => actors.includes(stage));
        const setup: DatapathSetup = { ...shared, stages, polls };
        return {
          module: DATAPATH_MODULE,
          actors: stages.map((stage) => stageActor(stage, lane)),
          cpus,
          setup,
          doorbell: bells[index],
        };
      }),
      reset: () => {
        for (const fpid of resetLane(memory, lane))
          this.log("error", "code option did not return; its fast path is stopped", { fpid });
      },
    };
  }
}
