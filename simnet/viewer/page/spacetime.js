// The space-time view: a line for each node, with the rounds along it and frames as arrows.
// All the arrows of one kind are a single path, which keeps a large network quick.
import { badgeOf, colourKey, crossPath, fills, sign } from "./colours.js";
import { byId, html, paintKey, rem, set, shortened, svg } from "./dom.js";
import { isCrowded } from "./geometry.js";
import { arrivalOf, hasArrived, isInPast } from "./past.js";
import { firstRound, frameOn, hasStatus, lastRound, outLinks, run } from "./run.js";
import { sight, visibleAt } from "./sight.js";
import { isViolationTold } from "./violation.js";

const LEAST_ROW = 8;
/** With so many links, all their arrows would be a solid block. */
const isDense = run.links.length > 300;
/** How far along its way a frame that never arrived is broken off. */
const BROKEN_AT = { lost: 0.45, late: 0.75, down: 0.75, collided: 0.75 };
/** The kinds of arrow, from the back of the drawing to its front. */
const ARROWS = [
  "plain",
  "past",
  "route",
  "picked",
  ...Object.keys(BROKEN_AT),
  "corrupted",
  "culprit",
];
/** The first moment in view, the width of a round in rem, and the scales as last drawn. */
const sheet = { start: firstRound, stretch: 5.5 };

/** The moments to draw and their snapshots. They move only to keep this round in view. */
export async function stripAround(round) {
  const fit = Math.round((byId("spacetime").clientWidth / rem() - 4) / sheet.stretch);
  const count = Math.min(Math.max(2, fit), lastRound - firstRound);
  const isInView = round >= sheet.start + count / 3 && round < sheet.start + count - 1;
  // The past lies to the left, so that side gets most of the room.
  const wanted = round < sheet.start + count / 3 && round >= sheet.start ? count / 3 : count - 2;
  const from = isInView ? sheet.start : round - Math.ceil(wanted);
  const start = Math.max(firstRound, Math.min(lastRound - count, from));
  // A delayed frame may arrive in view from a round that is not.
  const earliest = Math.max(firstRound, start - run.longestDelay);
  const latest = Math.min(start + count, sight.horizon);
  const rounds = run.series.round.slice(earliest - firstRound, latest + 1 - firstRound);
  const snapshots = await Promise.all(rounds.map(visibleAt));
  return { start, end: start + count, snapshots: new Map(rounds.map((k, i) => [k, snapshots[i]])) };
}

/** Widen or narrow the rounds, or without a factor give them their usual width. */
export function stretchBy(factor) {
  sheet.stretch = factor ? Math.max(1.3, Math.min(23, sheet.stretch * factor)) : 5.5;
}

/** The kind of arrow for a frame, or undefined if it is left out. */
function arrowKind(frame, k, link, { round, chosen, past }) {
  const [source, target] = run.links[link];
  if (k === run.violation?.round && link === run.violation.link && isViolationTold())
    return "culprit";
  const isRoute = past?.stretches[source].some(({ route, until }) => route === link && until === k);
  const isOwn = link === chosen.link || source === chosen.node || target === chosen.node;
  const isFaulty = frame.fate !== "delivered";
  const isAnyChosen = past || chosen.link !== undefined;
  const isWanted = isAnyChosen ? isOwn && (k === round || isFaulty || !past) : k === round;
  if (isDense && !isRoute && !isWanted) return undefined;
  if (isFaulty) return frame.fate;
  if (link === chosen.link) return "picked";
  if (isRoute) return "route";
  return past && isInPast(past, frame, k, target) ? "past" : "plain";
}

/** A frame's line, and the mark at its end: a head, or the sign of why it never arrived. */
function arrowOf(frame, k, link) {
  const { x, y, dot } = sheet;
  const [source, target] = run.links[link];
  const [x0, y0] = [x(k), y(source)];
  const [dx, dy] = [x(arrivalOf(frame, k)) - x0, y(target) - y0];
  const length = Math.hypot(dx, dy);
  // A delayed frame bows, or it would seem to call at the dots that lie on its straight way.
  const bow = frame.delay ? 10 * dot : 0;
  const at = (along, offset = 0) => {
    const t = along / length;
    const aside = (offset + bow * t * (1 - t)) / length;
    return `${(x0 + dx * t - dy * aside).toFixed(1)} ${(y0 + dy * t + dx * aside).toFixed(1)}`;
  };
  const curve = (from, to) =>
    bow ? `Q${at((from + to) / 2, bow * ((to - from) / length / 2) ** 2)} ${at(to)}` : `L${at(to)}`;
  const tip = hasArrived(frame) ? length - dot - 1 : length * BROKEN_AT[frame.fate];
  const mark = Math.max(2.5, Math.min(4.5, dot));
  const marks = {
    lost: `M${at(tip)}m${-mark} ${-mark}l${2 * mark} ${2 * mark}m0 ${-2 * mark}l${-2 * mark} ${2 * mark}`,
    late: `M${at(tip)}A${mark} ${mark} 0 0 0 ${at(tip + 2 * mark)}A${mark} ${mark} 0 0 0 ${at(tip)}`,
    down: `M${at(tip, 1.4 * mark)}L${at(tip, -1.4 * mark)}`,
    collided: [
      [1.4, 0],
      [0.7, 1.2],
      [0.7, -1.2],
    ]
      .map(([on, off]) => `M${at(tip + on * mark, off * mark)}L${at(tip - on * mark, -off * mark)}`)
      .join(""),
  };
  const head = `M${at(tip - 2 * mark, 0.7 * mark)}L${at(tip)}L${at(tip - 2 * mark, -0.7 * mark)}`;
  const end = marks[frame.fate] ?? head;
  if (frame.fate !== "corrupted") return { line: `M${at(0)}${curve(0, tip)}`, end };
  const [from, to] = [0.4 * length - 2 * mark, 0.4 * length + 2 * mark];
  const zigzag = `L${at(from + mark, -1.3 * mark)}L${at(to - mark, 1.3 * mark)}L${at(to)}`;
  return { line: `M${at(0)}${curve(0, from)}${zigzag}${curve(to, tip)}`, end };
}

function frameArrows({ snapshots }, focus) {
  const byKind = new Map(ARROWS.map((kind) => [kind, []]));
  for (const [k, snapshot] of snapshots) {
    run.links.forEach((_, link) => {
      const frame = frameOn(snapshot, link);
      const kind = frame && arrowKind(frame, k, link, focus);
      if (kind) byKind.get(kind).push({ ...arrowOf(frame, k, link), frame });
    });
  }
  return [...byKind].map(([kind, arrows]) => {
    const isBackground = kind === "plain" || kind === "past";
    const faintness = Math.min(1, (isBackground ? 9 : 14) / Math.sqrt(arrows.length));
    const opacity = faintness * (kind === "plain" && focus.past ? 0.5 : 1);
    const path = (part) => svg("path", { class: part, d: arrows.map((a) => a[part]).join("") });
    const isBroken = arrows.length > 0 && !hasArrived(arrows[0].frame);
    return svg(
      "g",
      { class: `arrows ${kind}${isBroken ? " broken" : ""}`, opacity },
      path("line"),
      path("end"),
    );
  });
}

/** The bits that a node sent, if they are short and went to all its out-neighbours alike. */
function broadcastBits(snapshot, node) {
  const sent = new Set(outLinks[node].flatMap((link) => frameOn(snapshot, link)?.bits ?? []));
  const [bits] = sent;
  return sent.size === 1 && bits.length * 0.5 * rem() < sheet.column - 12 ? bits : "";
}

/** A cross on the dot of a node that is down in round k, or a badge on its line in that round. */
function statusMarks(snapshot, k, node) {
  const { x, y, dot, row, end } = sheet;
  if (hasStatus(snapshot, "down", node)) {
    const gap = `M${x(k) + dot} ${y(node)}H${Math.max(x(k) + dot, x(Math.min(end, k + 1)) - dot)}`;
    const cross = svg("path", { class: "cross", d: crossPath(x(k), y(node), dot) });
    return [svg("path", { class: "downtime", d: gap, "stroke-width": dot }), cross];
  }
  const badge = badgeOf(snapshot, node);
  if (!badge || k === end) return [];
  const at = { x: x(k + 0.5), y: y(node), "font-size": Math.min(1.1 * rem(), row + 1) };
  const text = svg("text", { class: "badge", ...at }, badge);
  text.classList.toggle("is-rejecting", hasStatus(snapshot, "rejecting", node));
  return [text];
}

/** A dot for each node at each moment, in the colour that the network would give it. */
function stateDots({ start, end, snapshots }) {
  const { x, y, dot, row } = sheet;
  const parts = [];
  for (let k = start; k <= end && snapshots.has(k); k++) {
    fills(snapshots.get(k)).forEach((fill, node) => {
      const circle = svg("circle", { class: fill ? "dot" : "dot blank", r: dot });
      circle.style.fill = fill ?? "";
      parts.push(set(circle, { cx: x(k), cy: y(node) }));
      parts.push(...statusMarks(snapshots.get(k), k, node));
      const bits = row > 2.4 * rem() && broadcastBits(snapshots.get(k), node);
      if (bits && k < end)
        parts.push(svg("text", { class: "sent", x: x(k) + dot + 5, y: y(node) - 4 }, bits));
    });
  }
  return parts;
}

/** Each node's label and line, and over that line the part that lies in the past. */
function nodeLines({ start, end }, { chosen, past }, letter) {
  const { x, y, row } = sheet;
  return run.labels.flatMap((label, node) => {
    const at = { x: x(start) - sheet.dot - 8, y: y(node), "font-size": letter };
    const kind = node === chosen.node ? "row chosen" : "row";
    const parts = [
      svg("text", { class: kind, ...at }, svg("title", {}, label), shortened(label, 14)),
      svg("path", { class: "grid", d: `M${x(start)} ${y(node)}H${x(end)}` }),
    ];
    const width = Math.min(0.9 * row, 1.5 * rem());
    for (const { from, until } of past?.stretches[node] ?? []) {
      if (until < start || from > end) continue;
      const d = `M${x(Math.max(start, from))} ${y(node)}H${x(Math.min(end, until))}`;
      const reach = { "data-past": node, "data-from": from, "data-until": until };
      parts.unshift(svg("path", { class: "cone", d, "stroke-width": width, ...reach }));
    }
    return parts;
  });
}

function paintAxis({ start, end }, round) {
  const step = [1, 2, 5, 10].find((n) => n * sheet.column > (`${end}`.length + 1) * 0.6 * rem());
  const ticks = [];
  for (let k = start; k < end; k++) {
    const isClear = k % step === 0 && Math.abs(k - round) >= step;
    const at = { class: k === round ? "now" : "tick", x: sheet.x(k + 0.5), y: "75%" };
    if (k === round || isClear) ticks.push(svg("text", at, k));
  }
  byId("rounds").replaceChildren(...ticks);
}

function paintArrowKey(snapshot) {
  const fates = {
    lost: [sign("fault", "╌✕"), "lost"],
    late: [sign("fault", "╌○"), "late"],
    down: [sign("fault", "╌⊣"), "its receiver is down"],
    collided: [sign("fault", "╌✱"), "collided"],
    corrupted: [sign("fault", "↯"), "corrupted"],
  };
  paintKey([
    ...colourKey(snapshot),
    [sign("", "→"), run.hasDelays ? "a frame, to the round in which it arrives" : "a frame"],
    ...run.fates.filter((fate) => fate in fates).map((fate) => fates[fate]),
    [html("span", { class: "swatch cone" }), "could have influenced the chosen node"],
    [sign("route", "→"), "the latest news of each node"],
    ...(isDense ? [["most other frames are left out"]] : []),
  ]);
}

/** Draw a strip of rounds. `focus` has the `round`, what is `chosen`, and a node's `past`. */
export function paintSpacetime(strip, focus) {
  const { start, end } = strip;
  const { round, chosen, past } = focus;
  paintArrowKey(strip.snapshots.get(round));
  const pane = byId("lines").parentElement;
  const row = Math.max(LEAST_ROW, Math.min(9 * rem(), (pane.clientHeight - 8) / run.labels.length));
  const height = Math.floor(row * run.labels.length + 8);
  byId("lines").style.height = `${height}px`;
  const letter = Math.min(rem(), row + 0.5);
  const longest = Math.max(...run.labels.map((label) => [...shortened(label, 14)].length));
  const dot = Math.min(0.5 * rem(), 0.33 * row, sheet.stretch * 0.2 * rem());
  const left = 0.68 * letter * longest + dot + 18;
  const column = (pane.clientWidth - left - dot - 12) / Math.max(1, end - start);
  const x = (moment) => left + (moment - start) * column;
  const y = (node) => 4 + (node + 0.5) * row;
  Object.assign(sheet, { start, end, x, y, row, column, dot });

  const band = (k, kind) =>
    k >= start && k < end ? [svg("rect", { class: kind, x: x(k), width: column, height })] : [];
  // An inner <svg> cuts off the arrows that begin or end out of view.
  const width = x(end) - left;
  const inView = svg("svg", { x: left, width, height, viewBox: `${left} 0 ${width} ${height}` });
  inView.append(...frameArrows(strip, focus));
  const ring = past && { class: "ring", cx: x(past.end), cy: y(past.node), r: dot + 3 };
  byId("lines").replaceChildren(
    ...(isViolationTold() ? band(run.violation.round, "band broken") : []),
    ...band(round, "band"),
    ...nodeLines(strip, focus, letter),
    inView,
    ...stateDots(strip),
    ...(ring ? [svg("circle", ring)] : []),
  );
  byId("lines").classList.toggle("crowded", isCrowded);
  paintAxis(strip, round);
  const followed = chosen.node ?? run.links[chosen.link]?.[1];
  if (followed !== undefined && followed !== sheet.followed) {
    const [least, most] = [y(followed) + 2 * row - pane.clientHeight, y(followed) - 2 * row];
    pane.scrollTop = Math.max(least, Math.min(most, pane.scrollTop));
  }
  sheet.followed = followed;
}

/** A click calls `pick` with a node and a round. A dot counts as the end of the round before it. */
export function buildSpacetime(pick) {
  byId("lines").addEventListener("click", (event) => {
    const corner = byId("lines").getBoundingClientRect();
    const across = (event.clientX - corner.left - sheet.x(sheet.start) - sheet.dot) / sheet.column;
    const node = Math.round((event.clientY - corner.top - sheet.y(0)) / sheet.row);
    pick(
      Math.max(0, Math.min(run.labels.length - 1, node)),
      across < 0 ? undefined : Math.min(sheet.end - 1, sheet.start + Math.floor(across)),
    );
  });
}
