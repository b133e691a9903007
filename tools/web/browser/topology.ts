/** Draws a graph. Each half of a line shows what its own end sends. */
import type { Edge, Graph, Vertex } from "../console/snapshot.js";
import { type Child, h, svg } from "./dom.js";
import { bandwidth, percent } from "./format.js";
import { linkTo } from "./view.js";
import { loadClass } from "./widgets.js";

const Size = { marginX: 110, marginY: 44, letter: 8.6, lineMin: 3, lineMax: 9 };
const KEY = { idle: "idle", used: "under 60%", busy: "under 90%", full: "full", down: "down" };

function drawLine({ ends, kbps, bandwidthKbps, down }: Edge, vertices: readonly Vertex[]): Child {
  const [a, b] = ends.map((end) => vertices[end]);
  return [a, b].map((from, at) => {
    const part = kbps[at] / (bandwidthKbps || 1);
    const share = `${bandwidth(kbps[at])}, ${percent(part)} of ${bandwidth(bandwidthKbps)}`;
    return svg(
      "line",
      {
        class: down ? "down" : loadClass(part),
        x1: from.x,
        y1: from.y,
        x2: (a.x + b.x) / 2,
        y2: (a.y + b.y) / 2,
        "stroke-width": (Size.lineMin + (Size.lineMax - Size.lineMin) * Math.min(1, part)).toFixed(1),
      },
      svg("title", {}, `${from.label} to ${[b, a][at].label}: ${share}`),
    );
  });
}

/** The busier direction's rate, with an arrow along it. */
function drawLabel({ ends, kbps, note }: Edge, vertices: readonly Vertex[]): Child {
  const [from, to] = (kbps[0] >= kbps[1] ? ends : [ends[1], ends[0]]).map((end) => vertices[end]);
  const eighth = Math.round(Math.atan2(to.y - from.y, to.x - from.x) / (Math.PI / 4));
  const busiest = Math.max(...kbps);
  const lines = [busiest > 0 && `${"→↘↓↙←↖↑↗"[(eighth + 8) % 8]} ${bandwidth(busiest)}`, note].filter(Boolean);
  const width = Math.max(0, ...lines.map((line) => String(line).length)) * 6.6 + 14;
  const height = lines.length * 15 + 5;
  return svg(
    "g",
    { class: "rate", transform: `translate(${(from.x + to.x) / 2} ${(from.y + to.y) / 2})` },
    lines.length > 0 && svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: 6 }),
    lines.map((line, at) =>
      svg("text", { y: (at - (lines.length - 1) / 2) * 15, class: line === note && "note" }, line),
    ),
  );
}

function drawVertex({ label, kind, x, y, down, selects }: Vertex): Child {
  const text = label.length > 24 ? `${label.slice(0, 23)}…` : label;
  const [width, height] = kind === "router" ? [text.length * Size.letter + 32, 38] : [text.length * 7 + 20, 26];
  return svg(
    "a",
    { href: linkTo("traffic", selects), class: `${kind}${down ? " down" : ""}`, transform: `translate(${x} ${y})` },
    svg("title", {}, down ? `${label} is down` : label),
    svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: kind === "router" ? 10 : 13 }),
    svg("text", {}, text),
  );
}

export function topology({ vertices, edges, leftOut }: Graph): Child {
  const [xs, ys] = [vertices.map(({ x }) => x), vertices.map(({ y }) => y)];
  const [left, top] = [Math.min(...xs) - Size.marginX, Math.min(...ys) - Size.marginY];
  const [width, height] = [Math.max(...xs) + Size.marginX - left, Math.max(...ys) + Size.marginY - top];
  const drawing = svg(
    "svg",
    { class: "topology", viewBox: `${left} ${top} ${width} ${height}`, width, height, role: "group" },
    edges.map((edge) => drawLine(edge, vertices)),
    edges.map((edge) => drawLabel(edge, vertices)),
    vertices.map(drawVertex),
  );
  return [
    h("div", { class: "drawing" }, drawing),
    h(
      "p",
      { class: "foot key" },
      Object.entries(KEY).map(([kind, text]) => h("span", { class: kind }, text)),
      leftOut > 0 && h("a", { href: linkTo("traffic") }, `${leftOut} more tunnels are under Traffic`),
    ),
  ];
}
