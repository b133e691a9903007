import assert from "node:assert/strict";
import { test } from "node:test";
import { formatIpv6, parseAddress, parseIpv6, parsePrefix } from "./addresses.js";
import { parseBandwidth, parseDuration, parseFraction, parseSize, parseTime } from "./quantities.js";

const NINE = Date.UTC(2031, 2, 1, 9);
const CASES = [
  [
    "bandwidth",
    parseBandwidth,
    { 500: 500, "10Mbps": 10_000, "1.5 Gbit/s": 1_500_000, "10 mbps": 10_000, "8000bps": 8, "1e3": 1000, "2G": 2e6 },
    { "10 MB": /bytes/, "10MB/s": /80Mbps/, "1,5 Gbps": /ambiguous/, "-1": /not a bandwidth/, "": /not a bandwidth/ },
  ],
  [
    "size",
    (text) => parseSize(text, 2 ** 31),
    { 4096: 4096, "64kB": 64_000, "2 MiB": 2 ** 21, "0x10": 16 },
    { "1.5": /whole/, "3GiB": /up to/ },
  ],
  [
    "duration",
    parseDuration,
    { "250ms": 250, "2h": 7.2e6, "1h30m": 5.4e6, "2 Hours": 7.2e6, PT2H: 7.2e6, "1 h 30 min": 5.4e6 },
    { 30: /no unit/, soon: /not a duration/ },
  ],
  ["fraction", parseFraction, { "1%": 0.01, "0.25": 0.25, "100 %": 1 }, { 5: /percentage/ }],
  [
    "time",
    parseTime,
    {
      "2031-03-01T09:00:00Z": NINE,
      "2031-03-01 11:00+02:00": NINE,
      20310301090000: NINE,
      "2031/03/01 09:00 UTC": NINE,
      NOW: "now",
    },
    { "2031-03-01T09:00:00": /no time zone/, "2031-02-30T09:00Z": /not a real/, "01/03/2031 09:00Z": /not a time/ },
  ],
  [
    "address",
    parseAddress,
    { "192.0.2.1": 0xc0000201 | 0 },
    { "192.0.2": /not an IPv4/, "192.0.2.256": /above 255/, "192.0.02.1": /octal/ },
  ],
  [
    "prefix",
    parsePrefix,
    { "10.2.3.4/16": { address: 0x0a020000, length: 16 }, "0.0.0.0/0": { address: 0, length: 0 } },
    { "10.0.0.0/33": /length/ },
  ],
  [
    "IPv6 address",
    (text) => formatIpv6(parseIpv6(text)),
    { "2001:DB8:0:0:0:0:0:1": "2001:db8::1", "::": "::", "::ffff:192.0.2.1": "::ffff:c000:201" },
    { "1::2::3": /not an IPv6/, "1:2": /not an IPv6/ },
  ],
];

for (const [name, parse, good, bad] of CASES) {
  test(`a ${name} is read in its usual spellings, and refused with the cause otherwise`, () => {
    for (const [text, value] of Object.entries(good)) assert.deepEqual(parse(text), value, text);
    for (const [text, message] of Object.entries(bad))
      assert.throws(() => parse(text), { code: "usage", message }, text);
  });
}
