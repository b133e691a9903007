/** Starts a new option's folder from the tutorial's, and links such a folder to this installation. */
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { BUILT_IN_OPTIONS } from "../../actors/options/built-in.js";
import { badUsage, causeOf, quote, refuse } from "../../runtime/errors.js";

const INSTALLATION = resolve(fileURLToPath(new URL("../../..", import.meta.url)));
const TEMPLATE = join(INSTALLATION, "examples", "label-option");
const TEMPLATE_FILES = ["package.json", "tsconfig.json", "option.ts", "test.ts", "filters.txt", "node.yaml"];

/** So that the folder's `import "spp/option"` finds this very SPP. A copy that npm installed there is left alone. */
export function linkOption(folder: string): void {
  const link = join(folder, "node_modules", "spp");
  if (!existsSync(join(folder, "package.json"))) badUsage(`${folder} has no package.json; name an option's folder`);
  try {
    if (lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink() === false) return;
    mkdirSync(join(folder, "node_modules"), { recursive: true });
    rmSync(link, { force: true });
    symlinkSync(INSTALLATION, link, "dir");
  } catch (error) {
    refuse(`cannot make the link ${link}: ${causeOf(error)}`);
  }
}

/** Returns the names of the files. */
export function createOption(name: string, number: number, folder: string): readonly string[] {
  if (!/^[a-z][a-z\d_]{0,31}$/.test(name))
    badUsage(`${quote(name)} is not an option's name: use up to 32 lower-case letters, digits and _, a letter first`);
  if (BUILT_IN_OPTIONS.some((option) => option.name === name)) badUsage(`${name} is built in; choose another name`);
  try {
    mkdirSync(folder, { recursive: true });
    if (readdirSync(folder).length > 0) throw new Error("it is not empty; choose another with --dir");
    for (const file of TEMPLATE_FILES) {
      const text = readFileSync(join(TEMPLATE, file), "utf8")
        .replace('name: "label"', `name: "${name}"`)
        .replace('"label-option"', `"${name}-option"`)
        .replace("number: 16", `number: ${number}`);
      writeFileSync(join(folder, file), text, { flag: "wx" });
    }
    writeFileSync(join(folder, ".gitignore"), "node_modules/\ndist/\nspp-state/\n");
  } catch (error) {
    refuse(`cannot use the folder ${folder}: ${causeOf(error)}`);
  }
  linkOption(folder);
  return TEMPLATE_FILES;
}
