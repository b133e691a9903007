/** Where every actor thread starts. */
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { pinThread } from "./affinity.js";
import { serve } from "./link.js";
import { readModulesInTurn } from "./module-reads.js";
import { ThreadHost } from "./thread-host.js";
import { ownSystemId } from "./thread-usage.js";
import { Vitals } from "./vitals.js";

export interface ThreadData {
  readonly port: MessagePort;
  readonly vitals: SharedArrayBuffer;
  readonly cpus: readonly number[];
}

const data: ThreadData = workerData;
const vitals = new Vitals(data.vitals);
vitals.systemId = ownSystemId();
pinThread(data.cpus);
readModulesInTurn();
serve(new ThreadHost(vitals, (...line) => parentPort?.postMessage(line)), data.port);
