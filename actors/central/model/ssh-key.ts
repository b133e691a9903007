/** OpenSSH public keys. A refused one is never quoted, in case it is private. */
import { createHash } from "node:crypto";
import type { Value } from "../../../runtime/xmlrpc/values.js";
import { text } from "./checks.js";
import { invalid } from "./faults.js";

/** The number of fields that follow the type's name in a key. */
const FIELD_COUNTS: ReadonlyMap<string, number> = new Map([
  ["ssh-ed25519", 1],
  ["ssh-rsa", 2],
  ["ssh-dss", 4],
  ["ecdsa-sha2-nistp256", 2],
  ["ecdsa-sha2-nistp384", 2],
  ["ecdsa-sha2-nistp521", 2],
  ["sk-ssh-ed25519@openssh.com", 2],
  ["sk-ecdsa-sha2-nistp256@openssh.com", 3],
]);

/** Empty unless the lengths add up. */
function fieldsOf(blob: Buffer): Buffer[] {
  const fields: Buffer[] = [];
  let at = 0;
  while (at + 4 <= blob.length) {
    const end = at + 4 + blob.readUInt32BE(at);
    fields.push(blob.subarray(at + 4, end));
    at = end;
  }
  return at === blob.length ? fields : [];
}

/** The format of RFC 4716, which PuTTY saves, as OpenSSH's one line. */
function fromSsh2(block: string): string {
  const lines = block.replace(/\\\r?\n/g, "").split(/[\r\n]+/);
  const encoded = lines.filter((line) => !/^----|:/.test(line)).join("");
  return `${fieldsOf(Buffer.from(encoded, "base64"))[0]} ${encoded}`;
}

/** One line of `TYPE BASE64 [COMMENT]`. Options and further lines are refused, since nodes trust what they are given. */
export function sshKey(value: Value): string {
  const given = text(16384)(value).trim();
  if (/PRIVATE KEY|^PuTTY-User-Key/.test(given))
    invalid("this is a private key; give the public one, from the .pub file");
  const key = given.startsWith("---- BEGIN SSH2 PUBLIC KEY") ? fromSsh2(given) : given;
  const [, type, encoded, comment] = /^(\S+)[ \t]+([A-Za-z\d+/]+=*)(?:[ \t]+(\P{Cc}*))?$/u.exec(key) ?? [];
  if (!FIELD_COUNTS.has(type))
    invalid(`is not one OpenSSH public key on one line; the types are ${[...FIELD_COUNTS.keys()].join(", ")}`);
  const blob = Buffer.from(encoded, "base64");
  const [name, ...fields] = fieldsOf(blob);
  const whole = fields.length === FIELD_COUNTS.get(type) && (!type.includes("ed25519") || fields[0].length === 32);
  if (String(name) !== type || !whole) invalid(`the ${type} key is damaged or cut short`);
  return `${type} ${blob.toString("base64")}${comment ? ` ${comment}` : ""}`;
}

/** Of a key that `sshKey` returned, as ssh-keygen prints it. */
export function fingerprintOf(key: string): string {
  const digest = createHash("sha256").update(Buffer.from(key.split(" ")[1], "base64"));
  return `SHA256:${digest.digest("base64").replace(/=+$/, "")}`;
}
