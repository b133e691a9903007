/** Packets built by hand, with no help from the code under test. */

export const hex = (text) => Buffer.from(text.replace(/\s/g, ""), "hex");
const half = (number) => Buffer.from([number >> 8, number & 255]);
const word = (number) => Buffer.concat([half(number >>> 16), half(number & 0xffff)]);

export function udp(sport, dport, payload = Buffer.from("data")) {
  return Buffer.concat([half(sport), half(dport), half(8 + payload.length), half(0), payload]);
}

export function ipv4Packet({ from = "10.0.0.1", to = "10.45.0.2", ttl = 64, payload = udp(1000, 2000) } = {}) {
  const addresses = Buffer.from(`${from}.${to}`.split(".").map(Number));
  const header = Buffer.concat([
    hex("4500"),
    half(20 + payload.length),
    word(0),
    Buffer.from([ttl, 17, 0, 0]),
    addresses,
  ]);
  let sum = 0;
  for (let at = 0; at < 20; at += 2) sum += header.readUInt16BE(at);
  header.writeUInt16BE(0xffff - (sum % 0xffff), 10);
  return Buffer.concat([header, payload]);
}

/** From 2001:db8::1 to 2001:db8:1::HOST. `extensions` are pairs of a type and the bytes after its next-header byte. */
export function ipv6Packet({
  host = 2,
  hops = 64,
  first = 0x60000000,
  extensions = [],
  payload = udp(1000, 2000),
} = {}) {
  const types = [...extensions.map(([type]) => type), 17];
  const chain = extensions.map(([, body], at) => Buffer.concat([Buffer.from([types[at + 1]]), hex(body)]));
  const rest = Buffer.concat([...chain, payload]);
  const addresses = hex("20010db8 00000000 00000000 00000001 20010db8 00010000 00000000");
  return Buffer.concat([word(first), half(rest.length), Buffer.from([types[0], hops]), addresses, word(host), rest]);
}

/** `extensions` are pairs of a type and a content, which is 2 bytes short of whole words. */
export function gtp({ type = 255, teid = 0, sequence = undefined, extensions = [], payload = hex("") }) {
  const flags = 0x30 | (extensions.length > 0 ? 4 : 0) | (sequence === undefined ? 0 : 2);
  const chain = extensions.map(([kind, body]) => Buffer.from([kind, (hex(body).length + 2) / 4, ...hex(body)]));
  const optional = flags === 0x30 ? [] : [half(sequence ?? 0), hex("00"), ...chain, hex("00")];
  const rest = Buffer.concat([...optional, payload]);
  return Buffer.concat([Buffer.from([flags, type]), half(rest.length), word(teid), rest]);
}
