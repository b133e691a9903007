/** Where every job thread starts. */
import { readModulesInTurn } from "./module-reads.js";

export interface JobOrder {
  /** The URL of a module of jobs, and the name of one that it exports. */
  readonly module: string;
  readonly name: string;
  readonly input: unknown;
}

readModulesInTurn();

export default async function runJob({ module, name, input }: JobOrder): Promise<unknown> {
  return (await import(module))[name](input);
}
