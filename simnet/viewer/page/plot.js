// Draws one chart: its axes, its curves as far as they may be seen, and the run before an edit.
import { hueOf } from "./colours.js";
import { numberText, rem, set, shortened, svg } from "./dom.js";
import { host } from "./host.js";
import { firstRound, lastRound, run } from "./run.js";
import { isPresenting, isTold, sight, smallPrint } from "./sight.js";

const roundsBefore = host.before?.series.round ?? run.series.round;
const axisStart = Math.min(firstRound, roundsBefore[0]);
const axisEnd = Math.max(lastRound, roundsBefore.at(-1));
const span = Math.max(1, axisEnd - axisStart);
// A long run does most of its moving early, so it gets a logarithmic axis.
export const isLong = span > 100;
/** How far along the horizontal axis a round lies, from 0 to 1. `roundAt` is its inverse. */
const shareOf = (round) =>
  isLong ? Math.log1p(round - axisStart) / Math.log1p(span) : (round - axisStart) / span;
export const roundAt = (share) =>
  axisStart + Math.round(isLong ? Math.expm1(share * Math.log1p(span)) : share * span);

const printSize = () => smallPrint() * rem();
/** Enough room for this text in small print, even in a wide font. */
const widthOf = (text) => 0.66 * printSize() * [...String(text)].length;
const tickText = (text, at) => svg("text", { class: "tick", ...at }, text);

/** Whether a chart has a level line for the average. Where nodes go down, that is a curve. */
const hasLevel = (chart) => chart.name === "estimates" && !run.series.average;

/** The vertical axis: the `values` to mark, and `y`, which places a value. */
function verticalAxis(chart, curves, top, bottom) {
  let [low, high] = hasLevel(chart) ? [run.average, run.average] : [Infinity, -Infinity];
  let hasZero = false;
  for (const value of curves.flatMap((curve) => curve.values)) {
    if (value === null) continue;
    if (chart.isLog && value <= 0) hasZero = true;
    else [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const isLog = chart.isLog && low < high;
  if (low > high) [low, high] = [0, 1];
  if (low === high) [low, high] = [Math.min(0, 2 * low), Math.max(0, 2 * high) || +(low === 0)];
  // A logarithmic axis has no place for 0, so that gets a line of its own underneath.
  const floor = isLog && hasZero ? bottom - 1.2 * printSize() : bottom;
  const scale = isLog ? Math.log : (value) => value;
  const y = (value) =>
    isLog && value <= 0
      ? bottom
      : floor - ((scale(value) - scale(low)) / (scale(high) - scale(low))) * (floor - top);
  const digits = high - low < Math.abs(high) / 5 ? 4 : 3;
  const middle = isLog ? Math.sqrt(low) * Math.sqrt(high) : (low + high) / 2;
  const inner = hasLevel(chart) ? run.average : Number(middle.toPrecision(digits - 1));
  const between = Math.min(floor - y(inner), y(inner) - top) > 2 * printSize() ? [inner] : [];
  const values = [...(floor < bottom ? [0] : []), low, ...between, high];
  return { y, marks: values.map((value) => [y(value), numberText(value, digits)]) };
}

/** The rounds to mark: both ends, and round numbers between them where there is room. */
function roundMarks(x) {
  const stride = [1, 2, 5, 10, 20].find((n) => span / n <= 6);
  const offsets = isLong ? [10, 100, 1000, 1e4] : [1, 2, 3, 4, 5].map((n) => n * stride);
  const marks = [axisStart];
  for (const round of offsets.map((k) => axisStart + k)) {
    const isClear = x(round) - x(marks.at(-1)) > 1.2 * widthOf(round);
    if (isClear && x(axisEnd) - x(round) > 1.7 * widthOf(axisEnd)) marks.push(round);
  }
  return [...marks, axisEnd];
}

/** The halvings of γ as dotted lines, and the decreasing events as arrowheads. */
function balancingMarks(x, top, bottom) {
  const { round: rounds, gamma, decreasing } = run.series;
  const halvings = rounds.filter((k, i) => i && k <= sight.horizon && gamma[i] !== gamma[i - 1]);
  const events = rounds.filter((k, i) => decreasing[i] && isTold(k)).map((k) => Math.round(x(k)));
  return [
    svg("path", { class: "halving", d: halvings.map((k) => `M${x(k)} ${top}V${bottom}`).join("") }),
    svg("path", {
      class: "event",
      d: [...new Set(events)].map((at) => `M${at} 7l-3 -6h6z`).join(""),
    }),
  ];
}

/** The places of the values to draw. Where many share a pixel, its two extremes stand for them. */
function worthDrawing(values, pixelOf) {
  const kept = new Set();
  let [low, high] = [0, 0];
  for (let i = 0; i <= values.length; i++) {
    const isBreak = (values[i] ?? null) === null || values[i - 1] === null;
    if (isBreak || pixelOf(i) !== pixelOf(low)) {
      kept.add(low).add(high);
      if (isBreak) kept.add(i - 1).add(i);
      [low, high] = [i, i];
    } else if (values[i] < values[low]) low = i;
    else if (values[i] > values[high]) high = i;
  }
  return [...kept.add(0)].filter((i) => (values[i] ?? null) !== null).sort((a, b) => a - b);
}

function curvePath({ values, start, label, kind }, x, y) {
  // A curve is broken where it has no value. A lone value is drawn as a dot.
  const points = worthDrawing(values, (i) => Math.floor(x(start + i))).map((i) => {
    const point = `${x(start + i).toFixed(1)} ${y(values[i]).toFixed(1)}`;
    return (values[i - 1] ?? null) === null ? `M${point}h0` : `L${point}`;
  });
  const path = svg("path", { class: kind, d: points.join("") });
  if (label !== undefined) set(path, { "data-label": label, style: `--hue: ${hueOf(label)}` });
  return path;
}

/** A dot on a curve at the horizon. In the first round there would be nothing else to see. */
function curveTip({ values, start, label, kind }, x, y) {
  const value = values[sight.horizon - start] ?? null;
  if (!kind.includes("curve") || value === null || sight.horizon === lastRound) return [];
  const at = { cx: x(sight.horizon), cy: y(value), r: 0.22 * rem() };
  return svg("circle", { class: "tip", ...at, style: label ? `--hue: ${hueOf(label)}` : "" });
}

/** Each curve's label beside its end, moved up or down until none covers another. */
function curveLabels(curves, x, y, bottom) {
  const gap = 1.02 * printSize();
  const ends = curves
    .map(({ values, start, label }) => {
      const last = values.findLastIndex((value) => value !== null);
      return { label, x: x(start + last) + 0.35 * rem(), y: y(values[last]) };
    })
    .sort((a, b) => a.y - b.y);
  ends.forEach((end, i) => {
    // The curve of a node that has left ends early, so its label may be far from the others.
    const isNear = (other) =>
      Math.abs(other.x - end.x) < widthOf(shortened(end.label + other.label, 8));
    const above = ends.slice(0, i).filter(isNear);
    const pushed = Math.max(end.y, ...above.map((other) => other.y + gap));
    end.y = Math.min(pushed, bottom - ends.slice(i + 1).filter(isNear).length * gap);
  });
  return ends.map(({ label, ...at }) =>
    svg(
      "text",
      { class: "tick label", style: `--hue: ${hueOf(label)}`, ...at },
      shortened(label, 8),
    ),
  );
}

/** The last round to draw. The run before an edit may go on after this one has ended. */
const lastSeen = () => (sight.horizon < lastRound ? sight.horizon : axisEnd);

/** The round in which this run first differs from the one before the edit. */
function differenceMark(x, top, bottom, width) {
  const round = host.before?.differsFrom ?? Infinity;
  if (round > lastSeen()) return [];
  const text = `differs from round ${round}`;
  const room = widthOf(text);
  const wanted = shareOf(round) > 0.5 ? x(round) - 4 - room : x(round) + 4;
  const left = Math.max(0, Math.min(width - room, wanted));
  const at = { x: left + room / 2, y: top + 0.6 * printSize(), "text-anchor": "middle" };
  const d = `M${x(round)} ${top}V${bottom}`;
  return [
    svg("path", { class: "first-difference", "data-round": round, d }),
    svg("text", { class: "tick label", ...at }, text),
  ];
}

/**
 * Draw these curves. Each has `values` from the round `start` on, the `kind` that is its class,
 * and the `label` of its node if it has one. The chart learns `x`, `left` and `right`.
 */
export function plot(chart, wholeCurves, width, height) {
  const size = printSize();
  const titleRoom = isPresenting() ? 1.3 * size : 0;
  const [top, bottom] = [Math.max(9, 0.7 * size), height - 1.6 * size - titleRoom];
  const seen = lastSeen() + 1;
  const curves = wholeCurves.map((curve) => ({
    ...curve,
    values: curve.values.slice(0, Math.max(0, seen - curve.start)),
  }));
  const named = curves.filter(
    ({ label, kind, values }) =>
      label !== undefined && kind !== "ghost" && values.some((v) => v !== null),
  );
  const all = [...new Map(named.map((curve) => [curve.label, curve])).values()];
  const hasRoom = (all.length - 1) * size <= bottom - top;
  const labelled = hasRoom ? all : named.filter(({ kind }) => kind.includes("chosen"));
  const { y, marks } = verticalAxis(chart, curves, top, bottom);
  const widest = Math.max(widthOf(axisStart) / 2, ...marks.map(([, text]) => widthOf(text)));
  const left = titleRoom + Math.max(widest, 3 * size) + 0.45 * rem();
  const right =
    width - 6 - Math.max(0, ...labelled.map(({ label }) => 1.4 * widthOf(shortened(label, 8))));
  const x = (round) => left + shareOf(round) * (right - left);

  const parts = marks.flatMap(([at, text]) => [
    svg("path", { class: "grid", d: `M${left} ${at}H${right}` }),
    tickText(text, { x: left - 0.35 * rem(), y: at + 0.33 * size, "text-anchor": "end" }),
  ]);
  for (const round of roundMarks(x)) {
    const anchor = round === axisEnd ? "end" : "middle";
    parts.push(tickText(round, { x: x(round), y: bottom + 1.3 * size, "text-anchor": anchor }));
  }
  if (titleRoom) {
    const title = (text, at) => svg("text", { class: "tick axis", ...at }, text);
    parts.push(
      title(isLong ? "round (logarithmic)" : "round", {
        x: (left + right) / 2,
        y: height - 0.3 * size,
      }),
      title(shortened(chart.axis, 14), {
        transform: `translate(${size} ${height / 2 - size}) rotate(-90)`,
      }),
    );
  }
  if (chart.name === "imbalance") parts.push(...balancingMarks(x, top, bottom));
  parts.push(...curves.map((curve) => curvePath(curve, x, y)));
  if (hasLevel(chart))
    parts.push(svg("path", { class: "average", d: `M${left} ${y(run.average)}H${right}` }));
  chart.root.replaceChildren(
    ...parts,
    set(chart.cursor, { y1: top, y2: bottom }),
    ...curves.flatMap((curve) => curveTip(curve, x, y)),
    ...differenceMark(x, top, bottom, width),
    ...curveLabels(labelled, x, y, bottom),
  );
  Object.assign(chart, { x, left, right });
}
