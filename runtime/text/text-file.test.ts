import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { scratchFolder } from "../../test/support/programs.js";
import { readTextFile } from "./text-file.js";

const path = join(scratchFolder(), "file");
function read(bytes, limit = 1 << 20) {
  writeFileSync(path, bytes);
  return readTextFile(path, limit);
}

test("a file reads the same however its editor saved it", () => {
  const text = "name: café\nrate: 1 Mbps\n";
  const utf16 = (from) => Buffer.from(from, "utf16le");
  const crlf = text.replaceAll("\n", "\r\n");
  const forms = [
    `\ufeff${text}`,
    crlf,
    `${crlf}\x1a`,
    text.replaceAll("\n", "\r"),
    text.replace("1 M", "1\u00a0M"),
    utf16(text),
    utf16(`\ufeff${crlf}`),
    utf16(`\ufeff${text}`).swap16(),
    gzipSync(text),
  ];
  for (const form of forms) assert.equal(read(form), text);
});

test("what is not text, or too large even after inflating, is refused by name", () => {
  assert.throws(() => read(Buffer.of(1, 2, 3, 0, 0)), /file: it is not a text file/);
  assert.throws(() => read(gzipSync(Buffer.alloc(3 << 20, 32))), /larger than the limit of 1 MiB/);
  assert.throws(() => read(gzipSync("some text").subarray(0, 15)), /cut short/);
  assert.throws(() => readTextFile("/dev/zero", 1 << 20), /larger than the limit/);
  assert.throws(() => readTextFile(`${path}.none`, 1), /no such file/);
});

test("XML is read in the code page that it declares", () => {
  const xml = (encoding) => `<?xml version="1.0" encoding="${encoding}"?><a b="größe"/>`;
  assert.equal(read(Buffer.from(xml("ISO-8859-1"), "latin1")), xml("ISO-8859-1"));
  assert.equal(read(`\ufeff${xml("ISO-8859-1")}`), xml("ISO-8859-1"));
  assert.equal(read(xml("UTF-16")), xml("UTF-16"));
  assert.throws(() => read(xml("runes")), /declares the encoding "runes"/);
});
