import assert from "node:assert/strict";
import { test } from "node:test";
import ipv4 from "../ipv4.js";
import { FilterCodec } from "./filter-codec.js";
import { readFilterFile } from "./filter-file.js";
import { flagsLine } from "./flags-line.js";

const codec = FilterCodec.of(ipv4);
const HOP = { txdaddr: "127.0.0.1", txdport: 9, qid: 0 };
const hop = flagsLine(HOP);

function load(format, text, defaults = HOP) {
  const rows = readFilterFile(ipv4, {
    source: "f",
    text,
    format,
    defaults,
    bounds: { filters: 8, queues: 4, stats: 2 },
  });
  return Array.from({ length: rows.length / codec.layout.stride }, (_, at) =>
    flagsLine(codec.decode(rows.subarray(at * codec.layout.stride))),
  );
}

test("what is listed loads to the same filters", () => {
  const lines = [
    `--fid 0 --key_rxmi 1 --key_daddr 10.2.0.0/16 --key_dport 1024:65535 --key_proto udp ${hop} --sindx 1`,
    "--fid 1 --key_type 1 --key_saddr 10.0.7.0 --mask_saddr 255.0.255.0 --res_ld",
    "--fid 2 --key_type 0 --mask_type 0x0 --key_sport 256 --mask_sport 0xff00 --key_flags syn --mask_flags 0x12 --res_drop",
    `--fid 7 ${hop}`,
  ];
  assert.deepEqual(load("fltrs", lines.toReversed().join("\n"), {}), lines);
});

test("a line is read in its usual spellings, over the defaults", () => {
  const text =
    "# rules\n\n\t--FID=3  --key_saddr 10.9.7.3 --mask_saddr 0xFF00FF00 --key_proto TCP --key_dport 80-80 --qid 1 # web\n--fid 4 --res_drop";
  assert.deepEqual(load("fltrs", text), [
    "--fid 3 --key_saddr 10.0.7.0 --mask_saddr 255.0.255.0 --key_dport 80 --key_proto tcp --txdaddr 127.0.0.1 --txdport 9 --qid 1",
    "--fid 4 --res_drop",
  ]);
});

test("ClassBench rules keep their order, and open fields stay open", () => {
  const text =
    "@10.0.0.0/8\t0.0.0.0/0\t0 : 65535\t53 : 54\t0x11/0xFF\t0x0000/0x0000\n@0.0.0.0/0 1.2.3.4/32 0:65535 0:65535 0x00/0x00";
  assert.deepEqual(load("classbench", text), [
    `--fid 0 --key_saddr 10.0.0.0/8 --key_dport 53:54 --key_proto udp ${hop}`,
    `--fid 1 --key_daddr 1.2.3.4 ${hop}`,
  ]);
});

test("longer routes come first", () => {
  assert.deepEqual(load("routes", "0.0.0.0/0\n10.1.0.0/16 127.0.0.2:7 1\n10.0.0.0/8 127.0.0.3:8"), [
    "--fid 0 --key_daddr 10.1.0.0/16 --txdaddr 127.0.0.2 --txdport 7 --qid 1",
    "--fid 1 --key_daddr 10.0.0.0/8 --txdaddr 127.0.0.3 --txdport 8 --qid 0",
    `--fid 2 ${hop}`,
  ]);
});

for (const [format, text, message] of [
  ["fltrs", "--fid 1\n--fid 1", /^f:2: filter 1 is on line 1 too/],
  ["fltrs", "\n--fid 8", /^f:2: filter 8 is outside this fast path, which has 0 to 7/],
  ["fltrs", "--fid 1 --key_dadr 1.1.1.1", /^f:1: "key_dadr" is not known here; the key has/],
  ["fltrs", "--fid 1 --key_dport 9:8", /key_dport: the range "9:8" is empty/],
  ["fltrs", "--fid 1 --key_proto 1:2", /takes no range/],
  ["fltrs", "--fid 1 --mask_dport 3", /mask_dport needs key_dport/],
  ["fltrs", "--fid 1 --key_daddr 1.0.0.0/8 --mask_daddr 3", /cannot have a mask/],
  ["fltrs", "--fid 1 --qid 2", /queue 2 leads to the sliver/],
  ["fltrs", "--fid 1 --sindx 2", /stats index 2 is outside/],
  ["fltrs", "--fid 1 --qid", /qid: "true" is not a whole number/],
  ["fltrs", "--fid 1 --res_drop --res_ld", /cannot both/],
  ["fltrs", "--fid 1 --res_drop maybe", /res_drop/],
  ["fltrs", "10.0.0.0/8", /is this --format routes/],
  ["routes", "10.0.0.0/33", /^f:1: .*0 to 32/],
  ["routes", "10.0.0.0/8 127.0.0.1:1\n10.0.0.0/8 127.0.0.1:2", /^f:2: line 1 gives this prefix another next hop/],
  ["routes", "1.1.1.1\n".repeat(9), /^f:9: the fast path has room for 8/],
  ["classbench", "@10.0.0.0/8 0.0.0.0/0 0 : 65535", /^f:1: .* is not @SRC/],
]) {
  test(`${format}: ${JSON.stringify(text.slice(0, 50))} is refused with its line and cause`, () =>
    assert.throws(() => load(format, text), { message }));
}
