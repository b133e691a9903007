import type { Machinery } from "../srm/machinery.js";
import type { MakeCall } from "./seam.js";

export interface NodeManager {
  stop(): Promise<void>;
}

/** TLS, XML and X.509 are loaded only here, so that a node without a PLC does not wait for them. */
export function startNodeManager(node: Machinery, call: MakeCall): Promise<NodeManager> {
  const starting = import("./manager.js").then(({ Manager }) => Manager.start(node, call));
  // The SRM hears of a failure when it is asked whether it is ready, which may be later.
  starting.catch(() => {});
  return starting;
}
