import { type Command, type CommandEntry, type CommandGroup, loaded } from "../cli/command.js";
import { PROGRAMS } from "../spp.js";

export type NamedCommand = readonly [path: string, command: Command];

async function commandsOf(entry: CommandEntry, path: string): Promise<NamedCommand[]> {
  const found: Command | CommandGroup = await loaded(entry);
  if ("run" in found) return [[path, found]];
  const inner = Object.entries(found.commands).map(([name, each]) => commandsOf(each, `${path} ${name}`));
  return [...(found.fallback ? [[path, found.fallback] as const] : []), ...(await Promise.all(inner)).flat()];
}

/** Every command, by the words that name it. */
export async function allCommands(): Promise<NamedCommand[]> {
  const programs = Object.entries(PROGRAMS).map(async ([name, load]) => commandsOf(await load(), name));
  return (await Promise.all(programs)).flat();
}
