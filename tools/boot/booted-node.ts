/** The process of a booted node. Its config comes from the boot manager, and it stops when that goes. */
import { once } from "node:events";
import type { NodeConfig } from "../../actors/control/config.js";
import { whenRebootAsked } from "../../actors/control/manager/reboot.js";
import { toWire } from "../../runtime/errors.js";
import { runNode } from "../node/run-node.js";
import type { Ending } from "./node-process.js";

let [config] = (await once(process, "message")) as [NodeConfig];
let ending: Ending | undefined;
const stop = (): void => void process.emit("SIGTERM");

process.on("disconnect", stop).on("message", (next: NodeConfig) => {
  config = next;
  process.emit("SIGHUP");
});
void whenRebootAsked(config.state).then(() => {
  ending = { reboot: true };
  stop();
});
// A service manager may signal this process as well as the boot manager, which passes the signal on.
process.on("SIGTERM", () => {});
try {
  if (process.connected) await runNode(config, () => config);
} catch (error) {
  ending = { error: toWire(error) };
}
if (ending && process.connected) process.send?.(ending, () => process.exit());
else process.exit();
