import { type CommandEntry, loaded } from "./command.js";

/** What the last of some words could be. It may be empty. */
export async function complete(root: CommandEntry, words: readonly string[]): Promise<string[]> {
  const last = words.at(-1) ?? "";
  let entry = await loaded(root);
  for (const word of words.slice(0, -1)) {
    if ("commands" in entry && Object.hasOwn(entry.commands, word)) entry = await loaded(entry.commands[word]);
  }
  const flags = ("run" in entry ? entry : entry.fallback)?.flags ?? [];
  const valued = flags.find(({ name, kind }) => kind !== "switch" && words.at(-2) === `--${name}`);
  const choices = valued?.placeholder.includes("|") ? valued.placeholder.split("|") : [];
  const named = [...flags.map(({ name }) => `--${name}`), "--json", "--help"];
  const candidates = valued
    ? choices
    : "commands" in entry && !last.startsWith("-")
      ? Object.keys(entry.commands)
      : named;
  return candidates.filter((candidate) => candidate.startsWith(last));
}
