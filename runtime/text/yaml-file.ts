/** YAML files that users write. Every complaint names the file, the line and the key. */
import { type Document, isAlias, isMap, isScalar, isSeq, LineCounter, parseDocument } from "yaml";
import type { z } from "zod";
import { badUsage, messageOf } from "../errors.js";
import { check, describeProblem, type Problem } from "./schemas.js";
import { readTextFile } from "./text-file.js";

export const YAML_BYTES_MAX = 1 << 20;
const DEPTH_MAX = 32;

export class YamlFile {
  private readonly lines = new LineCounter();
  private readonly document: Document;

  static read(path: string): YamlFile {
    return new YamlFile(readTextFile(path, YAML_BYTES_MAX), path);
  }

  constructor(
    text: string,
    readonly source: string,
  ) {
    if (text.length > YAML_BYTES_MAX) badUsage(`${source}: the file is larger than the limit of 1 MiB`);
    if (new RegExp(`([[{]\\s*){${DEPTH_MAX}}|(- +){${DEPTH_MAX}}`).test(text))
      badUsage(`${source}: it nests deeper than ${DEPTH_MAX} levels`);
    // YAML forbids tabs in indentation. Where a file indents with nothing else, their meaning is plain all the same.
    const untabbed = /^ +\S/m.test(text) ? text : text.replace(/^\t+/gm, (tabs) => "  ".repeat(tabs.length));
    // Every scalar stays text for its schema to read: `name: 010` is not 8 or 10, and `no` is not false.
    this.document = parseDocument(untabbed, {
      lineCounter: this.lines,
      schema: "failsafe",
      prettyErrors: false,
      merge: true,
      logLevel: "silent",
    });
    const [error] = this.document.errors;
    if (error)
      badUsage(`${source}:${this.lines.linePos(error.pos[0]).line}: not valid YAML: ${error.message.split("\n")[0]}`);
  }

  parse<Out>(schema: z.ZodType<Out>): Out {
    return check(schema, this.value(), (problem) => this.fail(problem));
  }

  /** For what only shows after `parse`, such as two entries that clash. */
  fail(problem: Problem): never {
    badUsage(`${this.source}:${this.lineOf(problem.path)}: ${describeProblem(problem)}`);
  }

  private value(): unknown {
    const absent = (value: unknown): boolean => value === "" || value === null || value === "null" || value === "~";
    try {
      return this.document.toJS({ reviver: (_, value) => (absent(value) ? undefined : value) }) ?? {};
    } catch (error) {
      badUsage(`${this.source}: not valid YAML: ${messageOf(error)}`);
    }
  }

  /** The line of the deepest part of the path that is in the file. */
  private lineOf(path: readonly PropertyKey[]): number {
    let node: unknown = this.document.contents;
    let offset = this.document.contents?.range?.[0] ?? 0;
    for (const step of path) {
      if (isAlias(node)) node = node.resolve(this.document);
      const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
      const next = pair ? pair.key : isSeq(node) && typeof step === "number" ? node.items[step] : undefined;
      if (!next) break;
      offset = (next as { range?: number[] }).range?.[0] ?? offset;
      node = pair ? pair.value : next;
    }
    return this.lines.linePos(offset).line;
  }
}
