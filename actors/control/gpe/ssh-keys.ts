/** Public keys as people paste them. */
import { badUsage, quote } from "../../../runtime/errors.js";

const TYPES = ["ssh-ed25519", "ecdsa-sha2-nistp256", "ecdsa-sha2-nistp384", "ecdsa-sha2-nistp521", "ssh-rsa"];
const RSA_BYTES_MIN = 256;

/** The strings of a key's bytes, or undefined if they do not end with the last. */
function fieldsOf(bytes: Buffer): Buffer[] | undefined {
  const fields: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += 4 + fields[fields.length - 1].length) {
    if (at + 4 > bytes.length || at + 4 + bytes.readUInt32BE(at) > bytes.length) return undefined;
    fields.push(bytes.subarray(at + 4, at + 4 + bytes.readUInt32BE(at)));
  }
  return fields;
}

/** Takes one line of OpenSSH's, or the block of RFC 4716, and returns `TYPE BASE64`. */
export function parsePublicKey(text: string): string {
  if (text.includes("PRIVATE KEY")) badUsage("that is a private key; give the public one, from the .pub file");
  const block = /BEGIN SSH2 PUBLIC KEY ----(.*)---- END/s
    .exec(text)?.[1]
    .replace(/^.*:(.*\\\n)*.*$/gm, "")
    .replace(/\s/g, "");
  const [type, encoded = ""] = text.trim().split(/\s+/);
  if (!block && !TYPES.includes(type)) {
    const hasOptions = TYPES.some((known) => text.includes(` ${known} `));
    badUsage(
      hasOptions
        ? "a key may have no options in front, since the node would not hold to them"
        : `${quote(type)} is not one of ${TYPES.join(", ")}`,
    );
  }
  const bytes = Buffer.from(block ?? encoded, "base64");
  const fields = fieldsOf(bytes) ?? [];
  const inner = String(fields[0]);
  if (!TYPES.includes(inner) || (!block && inner !== type) || fields.length !== (inner === "ssh-ed25519" ? 2 : 3))
    badUsage("the key is cut short or damaged; it must be on one line");
  if (inner === "ssh-rsa" && fields[2].length < RSA_BYTES_MIN) badUsage("an RSA key needs at least 2048 bits");
  return `${inner} ${bytes.toString("base64")}`;
}
