import { refuse } from "../../../runtime/errors.js";
import type { Machinery } from "../srm/machinery.js";

export interface NodeManager {
  stop(): Promise<void>;
}

/** Makes one of the node's calls as a slice, or with none as the operator. */
export type MakeCall = (slice: string | undefined, connection: string, name: string, args: object) => Promise<unknown>;

export async function startNodeManager(_node: Machinery, _call: MakeCall): Promise<NodeManager> {
  refuse("this build cannot follow a PLC");
}
