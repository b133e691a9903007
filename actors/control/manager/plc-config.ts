import { resolve } from "node:path";
import type { z } from "zod";
import * as value from "../../../runtime/text/schemas.js";

export const plcConfigSchema = value.record({ nodeFile: value.text("FILE") });

export type PlcConfig = z.output<typeof plcConfigSchema>;

export function resolvePlcConfig(config: PlcConfig, folder: string): PlcConfig {
  return { ...config, nodeFile: resolve(folder, config.nodeFile) };
}
