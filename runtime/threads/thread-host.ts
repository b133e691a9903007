/** The inside of an actor thread. The supervisor tells it which actors to run and whom they talk to. */
import type { MessagePort } from "node:worker_threads";
import type { Log } from "../log.js";
import { Doorbell, type DoorbellMemory } from "./doorbell.js";
import { Links, serve } from "./link.js";
import type { Vitals } from "./vitals.js";

export interface ThreadContext {
  readonly vitals: Vitals;
  readonly log: Log;
  linksOf(actor: string): Links;
}

export interface HostedActors {
  /** By name. Other actors call their public methods. */
  readonly actors: Readonly<Record<string, object>>;
  stop?(): void | Promise<void>;
}

/** What a module of actors exports as `createActors`. */
export type ActorFactory<Setup> = (
  names: readonly string[],
  setup: Setup,
  context: ThreadContext,
) => Promise<HostedActors>;

export const FAULTS = ["throw", "exit", "hang"] as const;
export type Fault = (typeof FAULTS)[number];

export class ThreadHost {
  private hosted: HostedActors | undefined;
  private readonly links = new Map<string, Links>();
  private served: MessagePort[] = [];

  constructor(
    private readonly vitals: Vitals,
    private readonly log: Log,
  ) {}

  async start(module: string, names: readonly string[], setup: unknown): Promise<void> {
    const { createActors }: { createActors: ActorFactory<unknown> } = await import(module);
    this.hosted = await createActors(names, setup, {
      vitals: this.vitals,
      log: this.log,
      linksOf: (actor) => this.linksOf(actor),
    });
  }

  async stop(): Promise<void> {
    for (const port of this.served) port.close();
    this.served = [];
    await this.hosted?.stop?.();
    this.hosted = undefined;
  }

  serve(actor: string, port: MessagePort): void {
    this.served.push(port);
    port.once("close", () => {
      this.served = this.served.filter((other) => other !== port);
    });
    serve(this.hosted?.actors[actor] ?? {}, port);
  }

  connect(actor: string, peer: string, port: MessagePort, peerDoorbell: DoorbellMemory | undefined): void {
    const doorbell = peerDoorbell && new Doorbell(peerDoorbell);
    this.linksOf(actor)
      .to(peer)
      .attach(port, doorbell && (() => doorbell.mail()));
  }

  ping(): void {
    this.vitals.beat();
  }

  /** Fails on purpose, for a recovery drill. */
  fault(fault: Fault): void {
    process.nextTick(() => {
      if (fault === "exit") process.exit(1);
      if (fault === "throw") throw new Error("a fault that the operator asked for");
      for (;;);
    });
  }

  private linksOf(actor: string): Links {
    const links = this.links.get(actor) ?? new Links();
    this.links.set(actor, links);
    return links;
  }
}
