import { destination, pino, stdTimeFunctions } from "pino";
import type { Log } from "../../runtime/log.js";

/** JSON lines on standard error. */
export function createLog(name: string): Log {
  const options = { name, base: { pid: process.pid }, timestamp: stdTimeFunctions.isoTime };
  const stream = destination({ fd: 2, sync: true });
  // A log that cannot be written, as on a full disk, must not stop the server.
  stream.on("error", () => {});
  const logger = pino({ ...options, formatters: { level: (level) => ({ level }) } }, stream);
  return (level, message, fields) => logger[level](fields ?? {}, message);
}
