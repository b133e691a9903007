import assert from "node:assert/strict";
import { test } from "node:test";
import { YamlFile } from "../../runtime/text/yaml-file.js";
import { parseMotion } from "./motion-file.js";
import { planMotion } from "./plan.js";
import { plotPlan } from "./plot.js";

const read = (text) => parseMotion(new YamlFile(text, "walk.yaml"));
const plan = (text) => planMotion(read(text));
const recorded = (head, ...points) =>
  `${head}\npoints:\n${points.map(([time, a, b]) => `- {time: ${time}, attenuation: {a: ${a}, b: ${b}}}`).join("\n")}`;
const column = (text, pick) => plan(text).updates.map(pick);
const hata = (head, points) =>
  `model: cost-hata\n${head}\nstations: {a: {x: 0, y: 0, height: 100}}\npoints: [${points}]`;

test("steps hold each value until the next point, even one between updates", () => {
  const text = recorded("model: steps", [0, 10, 95], [1.5, 20, 95], [3, 30, 95]);
  assert.deepEqual(
    column(text, ({ time, attenuation, loss }) => `${time} ${attenuation.a} ${loss.a}`),
    ["0 10 50", "1 10 50", "1.5 20 60", "2 20 60", "3 30 70"],
  );
});

test("linear fades between points, and ends on the last", () => {
  const text = recorded("model: linear\nupdatesPerSecond: 10", [0, 0, 0], ["250ms", 25, 0]);
  assert.deepEqual(
    column(text, ({ time, attenuation }) => `${time} ${attenuation.a}`),
    ["0 0", "0.1 10", "0.2 20", "0.25 25"],
  );
});

test("a handover needs the margin, for as long as the hold", () => {
  const points = [
    [0, 50, 60],
    [1, 50, 48],
    [2, 50, 47],
    [3, 50, 51],
    [4, 50, 40],
    [5, 50, 40],
  ];
  const serving = (head) => column(recorded(`model: steps\n${head}`, ...points), (update) => update.serving).join("");
  assert.equal(serving(""), "aabbbb");
  assert.equal(serving("hold: 1s"), "aaaaab");
  assert.equal(serving("margin: 0"), "abbabb");
  assert.equal(serving("margin: 11 dB"), "aaaaaa");
});

test("cost-hata interpolates the position, and not the loss", () => {
  const losses = column(hata("", "{time: 0, x: -1000, y: 1000}, {time: 2, x: 1000, y: 1000}"), ({ loss }) => loss.a);
  assert.deepEqual(losses.map(Math.round), [133, 128, 133]);
});

test("leaving the model's range, or the attenuator's, gives one warning for each cause", () => {
  assert.deepEqual(plan(hata("", "{time: 0, x: 0, y: 1000}")).warnings, []);
  const { warnings, updates } = plan(hata("frequency: 2600", "{time: 0, x: 0, y: 0}, {time: 9, x: 0, y: 9000}"));
  assert.equal(warnings.length, 3);
  assert.match(warnings.join("\n"), /frequency is 2600 MHz.*\n.*distance .* is 0 m at 0 s.*\n.*gives 40 to 135 dB/);
  assert.deepEqual([updates[0].attenuation.a, updates[9].attenuation.a], [0, 95]);
});

test("several mobiles each have their own updates and panel", () => {
  const walk = (end) => `{points: [{time: 0, attenuation: {a: 1}}, {time: ${end}, attenuation: {a: 2}}]}`;
  const motion = read(`model: linear\nmobiles: {m1: ${walk(1)}, m2: ${walk(2)}}`);
  const { updates } = planMotion(motion);
  assert.deepEqual(
    updates.map(({ time, mobile }) => `${mobile}@${time}`),
    ["m1@0", "m2@0", "m1@1", "m2@1", "m2@2"],
  );
  const svg = plotPlan({ ...motion, title: "<b>" }, updates);
  assert.equal(svg.match(/<path /g).length, 2);
  assert.doesNotMatch(svg, /<b>|NaN/);
});

for (const [text, message] of [
  [recorded("model: steps", [1, 0, 0]), /:3: points\[0\].time must be 0/],
  [recorded("model: steps", [0, 0, 0], [0, 1, 1]), /:4: points\[1\].time must be later/],
  [recorded("model: steps", [0, 96, 0]), /:3: .*"96" is not a number from 0 to 95/],
  [`${recorded("model: steps", [0, 0, 0])}\n- {time: 1, attenuation: {a: 1, c: 1}}`, /:4: .*\.c is not one of the st/],
  [`${recorded("model: steps", [0, 0, 0])}\n- {time: 1, attenuation: {a: 1}}`, /:4: .*\.b is missing/],
  [recorded("model: linear", [0, 0, 0], ["30d", 0, 0]), /more than 1000000 losses/],
  [hata("", "{time: 0, x: 1}"), /:4: points\[0\].y is missing/],
  [hata("", ""), /points needs at least 1/],
  ["model: cost-hata\npoints: [{time: 0, x: 0, y: 0}]", /stations needs 1 to 64/],
]) {
  test(`a motion is refused: ${message.source}`, () => assert.throws(() => read(text), message));
}
