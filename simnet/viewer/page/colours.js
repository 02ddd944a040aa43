// What a node's colour shows: its balance, its error, or any number in its state.
import { byId, numberText, html } from "./dom.js";
import { lacks, numbersIn } from "./numbers.js";
import { hasBalances, hasStatus, run } from "./run.js";

const STATE = "state.";
export const colourings = [hasBalances && "balance", run.hasEstimates && "error"].filter(Boolean);
// On a map, what matters most is where the error lies.
if (run.layout !== "circle") colourings.reverse();
colourings.push(...run.numbers.map((name) => STATE + name));
export const colouring = () => byId("colour").value;
/** The name of the number in the state that the colours show, if they show one. */
export const chosenNumber = () =>
  colouring().startsWith(STATE) ? colouring().slice(STATE.length) : undefined;
const largestError = (snapshot) =>
  Math.max(...snapshot.errors.map((error) => Math.abs(error ?? 0)));

function rangeOf(numbers) {
  const finite = numbers.filter(Number.isFinite);
  return finite.length ? [Math.min(...finite), Math.max(...finite)] : [null, null];
}

/**
 * Each node's colour, from −1 (full blue) to 1 (full orange). It is null if the node has diverged,
 * and undefined if the node has no such number.
 */
function tints(snapshot) {
  if (!colouring()) return run.labels.map(() => 0);
  if (chosenNumber() !== undefined) {
    const numbers = numbersIn(snapshot, chosenNumber());
    const [low, high] = rangeOf(numbers);
    return numbers.map((value) => {
      if (!Number.isFinite(value)) return value === undefined ? undefined : null;
      return low < high ? (2 * (value - low)) / (high - low) - 1 : 0;
    });
  }
  if (colouring() === "balance") {
    // Any balance but zero has some colour, so that the last small ones can be found.
    return snapshot.balances.map((b, node) =>
      lacks(snapshot, "balance", node)
        ? undefined
        : Math.sign(b) * (0.25 + 0.75 * Math.tanh(Math.sqrt(Math.abs(b)))),
    );
  }
  const largest = largestError(snapshot) || 1;
  return snapshot.errors.map((e, node) => {
    if (lacks(snapshot, "estimate", node)) return undefined;
    return e === null ? null : Math.sign(e) * Math.sqrt(Math.abs(e) / largest);
  });
}

/** Each node's colour, as CSS, or undefined if it has none. */
export function fills(snapshot) {
  return tints(snapshot).map((tint, node) => {
    if (tint === undefined || hasStatus(snapshot, "down", node)) return undefined;
    if (tint === null) return "var(--ink)";
    const hue = tint < 0 ? "--negative" : "--positive";
    return `color-mix(in srgb, var(${hue}) ${100 * Math.abs(tint)}%, var(--card))`;
  });
}

/** The colours of the nodes' lines in a chart. */
const HUES = [
  "#0072b2",
  "#d55e00",
  "#009e73",
  "#cc79a7",
  "#b8860b",
  "#8f6ad8",
  "#22a5c0",
  "#7f7f7f",
];
/** In a network this small each line has a colour of its own, so its node wears that as a ring. */
export const hasRings = run.hasEstimates && run.labels.length <= HUES.length;

/** The colour of this node's line. A node that an edit has removed has none. */
export function hueOf(label) {
  const node = run.labels.indexOf(label);
  const column = run.traced.indexOf(node);
  return node < 0 ? "var(--link)" : HUES[(column < 0 ? node : column) % HUES.length];
}

const swatch = (hue) => html("span", { class: "swatch", style: `background: var(${hue})` });

/** What is written on a node that has this status. One that is down is crossed out instead. */
const BADGES = { asleep: "zz", rejecting: "!" };
export const badgeOf = (snapshot, node) =>
  BADGES[Object.keys(BADGES).find((status) => hasStatus(snapshot, status, node))] ?? "";

/** The path that crosses out a circle. */
export function crossPath(x, y, radius) {
  const arm = radius / Math.SQRT2;
  return `M${x - arm} ${y - arm}L${x + arm} ${y + arm}M${x - arm} ${y + arm}L${x + arm} ${y - arm}`;
}

export const sign = (kind, text) => html("b", { class: `sign ${kind}` }, text);

function statusKey() {
  const entries = {
    down: [sign("", "⊗"), "down"],
    asleep: [sign("", BADGES.asleep), "asleep"],
    rejecting: [sign("fault", BADGES.rejecting), "its checksum rejects what it heard"],
  };
  return run.statuses.map((status) => entries[status]);
}

/** The legend's entries for the nodes' colours and marks. */
export function colourKey(snapshot) {
  const all = tints(snapshot).filter((_, node) => !hasStatus(snapshot, "down", node));
  return [
    ...scaleKey(snapshot),
    ...(all.includes(null) ? [[swatch("--ink"), "diverged"]] : []),
    ...(all.includes(undefined) ? [[html("span", { class: "swatch blank" }), "has none"]] : []),
    ...statusKey(),
  ];
}

function scaleKey(snapshot) {
  if (chosenNumber() !== undefined) {
    const [low, high] = rangeOf(numbersIn(snapshot, chosenNumber()));
    if (low === high) return [[`${chosenNumber()} = ${numberText(low)}`]];
    return [
      [swatch("--negative"), `lowest ${chosenNumber()}: ${numberText(low)}`],
      [swatch("--positive"), `highest: ${numberText(high)}`],
    ];
  }
  if (colouring() === "balance")
    return [
      [swatch("--positive"), "balance above 0"],
      [swatch("--negative"), "below 0"],
    ];
  if (!colouring()) return [];
  const sides = run.isVector
    ? [[swatch("--positive"), `distance to the ${run.aim}`]]
    : [
        [swatch("--positive"), `above the ${run.aim}`],
        [swatch("--negative"), "below"],
      ];
  return [
    ...sides,
    [`full colour: ${run.isVector ? "" : "±"}${numberText(largestError(snapshot), 2)}`],
  ];
}

export function buildColours(repaint) {
  const menu = byId("colour");
  const title = (name) =>
    name.startsWith(STATE) ? `colour and chart: ${name.slice(STATE.length)}` : `colour: ${name}`;
  menu.append(...colourings.map((name) => html("option", { value: name }, title(name))));
  menu.hidden = colourings.length < 2;
  menu.addEventListener("change", repaint);
}
