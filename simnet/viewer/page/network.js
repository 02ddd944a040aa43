// The drawing of the network.
import { camera } from "./camera.js";
import { badgeOf, colourKey, crossPath, fills, hasRings, hueOf, sign } from "./colours.js";
import { byId, numberText, paintKey, rem, set, shortened, signed, svg } from "./dom.js";
import { host } from "./host.js";
import { lacks } from "./numbers.js";
import { hasArrived } from "./past.js";
import { frameOn, hasBalances, hasStatus, inLinks, outLinks, run } from "./run.js";
import { smallPrint } from "./sight.js";
import {
  curveOf,
  drawn,
  hasRoomForNumbers,
  isCrowded,
  isFan,
  isMap,
  needsDetour,
  placeNodes,
  SMALLEST_NAMED,
} from "./geometry.js";

/** The elements that `buildNetwork` made last, for `paintNetwork` to fill in. */
const built = { nodes: [], links: [], points: [], faults: svg("path", { class: "faulty" }) };
/** "b" could be taken for a node's label, so the word is written out where there is room. */
const balanceName = run.labels.length <= 8 ? "balance" : "b";
const highlightsFaults = (isCrowded || isMap) && run.series.faults.some(Boolean);

/** All links as plain lines, fainter where they are weak or many. */
function backgroundLinks(points, isDimmed) {
  const paths = [[], [], [], []];
  run.links.forEach(([source, target], link) => {
    const [from, to] = [points[source], points[target]];
    const bend = needsDetour[link] ? curveOf(link, points)(0.5) : undefined;
    const through = bend
      ? `Q${2 * bend.x - (from.x + to.x) / 2} ${2 * bend.y - (from.y + to.y) / 2} `
      : "L";
    paths[run.shades[link]].push(`M${from.x} ${from.y}${through}${to.x} ${to.y}`);
  });
  return paths.map((parts, shade) => {
    const share = [0.3, 0.45, 0.7, 1][shade] * (isDimmed ? 0.4 : 1);
    const many = paths.slice(shade).reduce((sum, each) => sum + each.length, 1);
    const opacity = share * Math.min(0.8, (22 * Math.sqrt(camera.zoom)) / Math.sqrt(many));
    return svg("path", { class: "backdrop", d: parts.join(""), opacity, "stroke-width": 0.8 });
  });
}

/**
 * Labels for nodes that are too small to hold theirs. The chosen node gets one first, and then
 * those with most links, as long as there is room.
 */
function outsideLabels(points, chosen) {
  const { clientWidth: width, clientHeight: height } = byId("network");
  const degree = (node) =>
    node === chosen.node ? Infinity : inLinks[node].length + outLinks[node].length;
  const taken = [];
  const unnamed = run.labels.map((_, node) => node).filter((node) => !built.nodes[node].isNamed);
  return unnamed
    .sort((a, b) => degree(b) - degree(a))
    .flatMap((node) => {
      const text = shortened(run.labels[node], node === chosen.node ? 30 : 20);
      const { x, y } = points[node];
      const half = (0.28 * text.length + 1) * rem();
      const isSeen = x > 0 && x < width && y > 0 && y < height;
      const isFree = taken.every(
        (t) => Math.abs(t.x - x) > t.half + half || Math.abs(t.y - y) > 2.4 * rem(),
      );
      if (!isSeen || !isFree || taken.length >= 30) return [];
      taken.push({ x, y, half });
      const kind = node === chosen.node ? "tag chosen" : "tag";
      const at = {
        x: Math.max(half - rem(), Math.min(width - half + rem(), x)),
        y: Math.max(rem(), y - drawn.radius - 4),
      };
      return svg("text", { class: kind, ...at }, text);
    });
}

/** Make an element a button for the mouse, the keyboard and screen readers. */
function selectable(element, label, choose) {
  set(element, { tabindex: 0, role: "button", "aria-label": label });
  element.prepend(svg("title", {}, label));
  element.addEventListener("click", choose);
  element.addEventListener("keydown", (event) => event.key === "Enter" && choose());
  return element;
}

/** A link's line and arrow, a wider invisible line to click on (`reach`), and its frame. */
function buildLink(link, points, chosen, choose) {
  const at = curveOf(link, points);
  const wire = svg("path", { class: "wire" });
  const [arrow, reach] = [svg("path", { class: "arrow" }), svg("path", { class: "reach" })];
  const name = run.links[link].map((node) => run.labels[node]).join(" → ");
  const kind = link === chosen.link ? "link chosen" : "link";
  const group = svg("g", { class: kind, "data-link": link }, reach, wire, arrow);
  const [pill, bits] = [svg("rect", { class: "pill" }), svg("text", { class: "bits" })];
  const frame = svg("g", { "data-frame": link }, pill, bits);
  frame.addEventListener("click", () => choose({ link }));
  selectable(group, `link ${name}`, () => choose({ link }));
  // `rest` is how far along the link its frame stands when paused. Where many links meet at the
  // chosen node, there is room only near their other ends.
  const rest = isCrowded ? (run.links[link][0] === chosen.node ? 0.72 : 0.2) : 0.3;
  const figure = svg("text", { class: "weight", "data-weight": link });
  return { link, at, rest, group, figure, wire, arrow, reach, frame, pill, bits };
}

/** A node's circle, its label, and two lines beside it for its estimate and balance. */
function buildNode(node, place, chosen, choose) {
  const size = Math.min(1.1 * rem(), 1.05 * drawn.radius);
  const label = shortened(run.labels[node], 6);
  const fit = Math.min(size, (3 * drawn.radius) / Math.max(1, [...label].length));
  const circle = svg("circle", { r: drawn.radius });
  const isNamed = fit >= SMALLEST_NAMED - 1 && !(isMap && label !== run.labels[node]);
  const name = svg("text", { class: "name", "font-size": fit }, isNamed ? label : "");
  const firstLine = place.isAbove ? -drawn.radius - 1.9 * rem() : drawn.radius + 0.9 * rem();
  const lines = [0, 1].map((i) =>
    svg("text", { class: "figures", y: firstLine + i * 1.05 * rem() }),
  );
  const group = svg("g", { transform: `translate(${place.x} ${place.y})` }, circle, name, ...lines);
  if (hasRings) {
    const [rx, stroke] = [drawn.radius + 3, hueOf(run.labels[node])];
    group.append(svg("ellipse", { class: "hue", rx, ry: rx, stroke }));
  }
  if (run.statuses.includes("down"))
    circle.after(svg("path", { class: "cross", d: crossPath(0, 0, drawn.radius + 6) }));
  const corner = {
    x: 0.7 * drawn.radius + 6,
    y: (place.isAbove ? 1 : -1) * (0.7 * drawn.radius + 4),
  };
  const badge = svg("text", { class: "badge", ...corner, "font-size": Math.max(9, 1.15 * size) });
  group.append(badge);
  set(group, { class: node === chosen.node ? "node chosen" : "node", "data-node": node });
  group.classList.toggle("small", drawn.radius < SMALLEST_NAMED);
  selectable(group, `node ${run.labels[node]}`, () => choose({ node }));
  return { group, circle, lines, badge, isNamed, isAbove: place.isAbove };
}

const isApart = (a, b) =>
  Math.abs(a.x - b.x) > a.half + b.half || Math.abs(a.y - b.y) > a.tall + b.tall;

/** The boxes that a node's circle and the numbers beside it take up. */
function boxesOf({ x, y, isAbove, outwards }) {
  const circle = { x, y, half: drawn.radius, tall: drawn.radius };
  if (!hasRoomForNumbers) return [circle];
  const lines = Number(hasBalances) + Number(run.numbers.includes("estimate"));
  const tall = 0.5 * lines * rem();
  const away = (isAbove ? -1 : 1) * (drawn.radius + 0.4 * rem() + tall);
  const half = (hasBalances && balanceName !== "b" ? 3.2 : 2) * rem();
  return [circle, { x: x + outwards * 1.3 * rem(), y: y + away, half, tall }];
}

/** Find each weight a free place on its link, near the receiver. Return the links that have one. */
function spreadWeights(taken) {
  const size = smallPrint() * rem();
  return built.links.filter(({ at, figure }) => {
    const free = [0.68, 0.6, 0.76, 0.52, 0.44, 0.36, 0.28, 0.2]
      .map((t) => ({ ...at(t), half: 1.2 * size, tall: 0.6 * size }))
      .find((own) => taken.every((other) => isApart(own, other)));
    return free && taken.push(free) && set(figure, { x: free.x, y: free.y });
  });
}

/**
 * Slide each frame along its link until it covers nothing, and return the links whose frames are
 * shown. On a map, a frame that finds no room is left out. Their boxes join those `taken`.
 */
function spreadFrames(taken) {
  return built.links.filter((item) => {
    const half = (0.31 * run.frameLetters + 0.6) * drawn.letter;
    const box = (t) => ({ ...item.at(t), half, tall: 0.75 * drawn.letter });
    const nearby = [0, -0.08, 0.08, -0.16, 0.16, 0.26, -0.26, 0.36].map((by) => item.rest + by);
    const free = nearby
      .filter((t) => t > 0.05 && t < 0.9)
      .map((t) => [t, box(t)])
      .find(([, own]) => taken.every((other) => isApart(own, other)));
    if (!free && isMap && built.links.length > 1) return false;
    item.rest = free?.[0] ?? item.rest;
    return taken.push(box(item.rest));
  });
}

/** Make the drawing anew. This is needed when the choice, the zoom or the window's size changes. */
export function buildNetwork(chosen, choose) {
  const root = byId("network");
  const points = placeNodes(root.clientWidth, root.clientHeight);
  if (isFan && chosen.node !== undefined) {
    points[chosen.node] = {
      ...points[chosen.node],
      x: root.clientWidth / 2 + camera.x,
      y: root.clientHeight / 2 + camera.y,
    };
  }
  let links = run.links.map((_, link) => link);
  if (isCrowded) {
    links = chosen.node === undefined ? [] : [...inLinks[chosen.node], ...outLinks[chosen.node]];
    if (chosen.link !== undefined) links = [chosen.link];
  }
  built.links = links.map((link) => buildLink(link, points, chosen, choose));
  Object.assign(built, { points, width: root.clientWidth });
  const taken = points.flatMap(boxesOf);
  const framed = spreadFrames(taken);
  const weighed = spreadWeights(taken);
  built.nodes = points.map((place, node) => buildNode(node, place, chosen, choose));
  const groups = (items, part) => items.map((item) => item[part]);
  root.replaceChildren(
    ...(isCrowded ? backgroundLinks(points, links.length > 0) : []),
    ...groups(built.links, "group"),
    built.faults,
    ...groups(built.nodes, "group"),
    ...groups(weighed, "figure"),
    ...groups(framed, "frame"),
    ...outsideLabels(points, chosen),
  );
}

function paintLink(item, snapshot) {
  const weight = Math.max(1, snapshot.weights?.[item.link] ?? 1);
  const width = (isCrowded ? 0.05 : 0.12) * rem() * Math.min(weight, 3 + Math.log2(weight) / 2);
  const head = Math.min((isCrowded ? 4 : 8) + 1.8 * width, item.at(0).span / 2);
  const neck = 1 - head / item.at(0).span;
  const points = Array.from({ length: 13 }, (_, i) => item.at((neck * i) / 12));
  const d = `M${points.map(({ x, y }) => `${x} ${y}`).join("L")}`;
  const [base, tip] = [points.at(-1), item.at(1)];
  const [sideX, sideY] = [(base.y - tip.y) * 0.45, (tip.x - base.x) * 0.45];
  set(item.wire, { d, "stroke-width": width });
  set(item.reach, { d });
  set(item.arrow, {
    d: `M${tip.x} ${tip.y}L${base.x + sideX} ${base.y + sideY}l${-2 * sideX} ${-2 * sideY}z`,
  });

  const known = snapshot.weights?.[item.link] ?? null;
  item.figure.textContent = known === null ? "" : numberText(known, 3);
  item.group.classList.toggle("absent", Boolean(snapshot.absent?.[item.link]));
  const frame = frameOn(snapshot, item.link);
  set(item.frame, { class: `frame ${frame?.fate ?? ""}`, display: frame ? "inline" : "none" });
  item.isLost = frame && !hasArrived(frame);
  if (!frame) return;
  const faultMarks = {
    lost: " ✕",
    late: " late",
    down: " ⊣",
    collided: " ✱",
    corrupted: frame.size > 8 ? " ≠" : `→${frame.received}`,
  };
  const text =
    frame.bits + (faultMarks[frame.fate] ?? "") + (frame.delay ? ` +${frame.delay}` : "");
  const [w, h] = [(0.62 * text.length + 0.6) * drawn.letter, 1.35 * drawn.letter];
  item.bits.textContent = text;
  set(item.bits, { "font-size": drawn.letter });
  set(item.pill, { x: -w / 2, y: -h / 2, width: w, height: h, rx: h / 3 });
}

/** Where not every frame is drawn, a link whose frame met a fault stands out. */
function paintFaults(snapshot) {
  const faulty = highlightsFaults
    ? run.links.filter((_, link) => frameOn(snapshot, link)?.cause)
    : [];
  const lines = faulty.map(
    (ends) => `M${ends.map((i) => `${built.points[i].x} ${built.points[i].y}`).join("L")}`,
  );
  const emphasis = Math.min(1, 3 / Math.sqrt(faulty.length));
  set(built.faults, { d: lines.join(""), opacity: emphasis, "stroke-width": 0.6 + 2.4 * emphasis });
}

/** How far beside a node to centre a line of its numbers: outwards, but not over the edge. */
function shiftOf({ x, outwards }, text) {
  const [shift, half] = [outwards * 1.3 * rem(), 0.29 * rem() * text.length + 2];
  return camera.zoom > 1 ? shift : Math.max(half - x, Math.min(built.width - half - x, shift));
}

/** Fill in one round's weights, frames, colours and numbers. */
export function paintNetwork(snapshot) {
  for (const item of built.links) paintLink(item, snapshot);
  const colours = fills(snapshot);
  paintFaults(snapshot);
  paintLegend(snapshot);
  built.nodes.forEach(({ group, circle, lines, badge, isAbove }, node) => {
    const [estimate, balance] = [snapshot.estimates[node], snapshot.balances[node]];
    circle.style.fill = colours[node] ?? "";
    circle.classList.toggle("blank", !colours[node]);
    group.firstChild.textContent =
      run.labels[node] + (estimate === null ? "" : `: y = ${numberText(estimate)}`);
    for (const status of run.statuses)
      group.classList.toggle(`is-${status}`, hasStatus(snapshot, status, node));
    badge.textContent = badgeOf(snapshot, node);
    const texts = [];
    if (hasRoomForNumbers && hasStatus(snapshot, "down", node)) texts.push("down");
    const shows = (name) => hasRoomForNumbers && !lacks(snapshot, name, node);
    if (shows("estimate")) texts.push(`y ${numberText(estimate)}`);
    if (shows("balance") && hasBalances) texts.push(`${balanceName} ${signed(balance, 3)}`);
    // Beside a link's end there is no room for a long line.
    if (built.points[node].outwards && texts.length === 1 && texts[0].startsWith("balance"))
      texts.push(...texts.pop().split(" "));
    if (isAbove && texts.length === 1) texts.unshift("");
    lines.forEach((line, i) => {
      line.textContent = texts[i] ?? "";
      if (texts[i]) set(line, { x: shiftOf(built.points[node], texts[i]) });
    });
  });
}

/** `phase` runs from 0 to 1 through a round; without it the frames rest where they read best. */
export function moveFrames(phase) {
  for (const item of built.links) {
    const { x, y } = item.at(
      phase === undefined ? item.rest : Math.min(phase, item.isLost ? 0.5 : 1),
    );
    item.frame.setAttribute("transform", `translate(${x} ${y})`);
  }
}

/** The legend keeps the same entries in every round, or else the drawing would change size. */
function paintLegend(snapshot) {
  const entries = colourKey(snapshot);
  if ((run.hasEstimates || run.numbers.includes("estimate")) && hasRoomForNumbers)
    entries.push([run.isVector ? "y: the estimate's first coordinate" : "y: estimate"]);
  if (hasBalances && hasRoomForNumbers && balanceName === "b") entries.push(["b: balance"]);
  if (snapshot.weights) entries.push(["width and number: weight"]);
  if (run.fields.length) entries.push([`bits: ${run.fields.join(", then ")}`]);
  if (run.fates.includes("down")) entries.push([sign("fault", "⊣"), "its receiver is down"]);
  if (run.fates.includes("collided")) entries.push([sign("fault", "✱"), "collided"]);
  if (run.linksChange) entries.push(["faint: absent in this round"]);
  if (run.hasDelays) entries.push(["+n: arrives n rounds later"]);
  if (new Set(run.shades).size > 1 && isCrowded) entries.push(["faint: weak"]);
  if (highlightsFaults) entries.push(["dashed: a fault"]);
  if (host.before) entries.push(["faint curves: before the edit"]);
  paintKey(entries);
}
