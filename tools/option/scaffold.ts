/** Starts a new option's folder from the tutorial's, and links such a folder to this installation. */
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { BUILT_IN_OPTIONS } from "../../actors/options/built-in.js";
import { badUsage, causeOf, quote, refuse } from "../../runtime/errors.js";

const TEMPLATE = fileURLToPath(new URL("../../../examples/label-option", import.meta.url));
const TEMPLATE_FILES = ["package.json", "tsconfig.json", "option.ts", "test.ts", "filters.txt", "node.yaml"];
const STAND_IN = "Leads to the SPP that is installed. spp option link writes it.";

/**
 * Makes the folder's `import "spp/option"` find this very SPP. It writes a small package and not a symbolic link, which
 * npm would follow into the installation. A real copy that npm has put there is left alone.
 */
export function linkOption(folder: string): void {
  const target = join(folder, "node_modules", "spp");
  const manifest = join(target, "package.json");
  if (!existsSync(join(folder, "package.json"))) badUsage(`${folder} has no package.json; name an option's folder`);
  const entry = new URL("../option.js", import.meta.url);
  const exports = { "./option": "./option.js" };
  try {
    if (existsSync(manifest) && !readFileSync(manifest, "utf8").includes(STAND_IN)) return;
    mkdirSync(target, { recursive: true });
    writeFileSync(
      manifest,
      JSON.stringify({ name: "spp", description: STAND_IN, private: true, type: "module", exports }),
    );
    writeFileSync(join(target, "option.js"), `export * from ${JSON.stringify(entry.href)};\n`);
    writeFileSync(join(target, "option.d.ts"), `export * from ${JSON.stringify(fileURLToPath(entry))};\n`);
  } catch (error) {
    refuse(`cannot write ${target}: ${causeOf(error)}`);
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
