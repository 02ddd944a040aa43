// What a node's colour shows: its balance, or its error beside the largest of the round.
import { byId, figure, html } from "./dom.js";
import { has, run } from "./film.js";

export const colourings = [has("imbalance") && "balance", run.average !== null && "error"].filter(
  Boolean,
);
// On a map, what matters most is where the error lies.
if (run.layout !== "circle") colourings.reverse();
export const colouring = () => byId("colour").value;
const largestError = (shot) => Math.max(...shot.errors.map((error) => Math.abs(error ?? 0)));

/** For each node, from −1 to 1, or null if its estimate has diverged. */
function tints(shot) {
  if (colouring() !== "error") {
    // Any balance but zero has some colour, so that the last small ones can be found.
    return shot.balances.map(
      (b) => Math.sign(b) * (0.25 + 0.75 * Math.tanh(Math.sqrt(Math.abs(b)))),
    );
  }
  const largest = largestError(shot) || 1;
  return shot.errors.map((e) =>
    e === null ? null : Math.sign(e) * Math.sqrt(Math.abs(e) / largest),
  );
}

export function fills(shot) {
  return tints(shot).map((tint) => {
    if (tint === null) return "var(--ink)";
    const hue = tint < 0 ? "--negative" : "--positive";
    return `color-mix(in srgb, var(${hue}) ${100 * Math.abs(tint)}%, var(--card))`;
  });
}

export function colourKey(shot) {
  const swatch = (hue) => html("span", { class: "swatch", style: `background: var(${hue})` });
  if (colouring() === "balance")
    return [
      [swatch("--positive"), "balance b > 0"],
      [swatch("--negative"), "b < 0"],
    ];
  if (!colouring()) return [];
  const sides = run.isVector
    ? [[swatch("--positive"), `distance to the ${run.aim}`]]
    : [
        [swatch("--positive"), `above the ${run.aim}`],
        [swatch("--negative"), "below"],
      ];
  const diverged = shot.errors.includes(null) ? [[swatch("--ink"), "diverged"]] : [];
  return [
    ...sides,
    [`full colour: ${run.isVector ? "" : "±"}${figure(largestError(shot), 2)}`],
    ...diverged,
  ];
}

export function buildColours(repaint) {
  const menu = byId("colour");
  menu.append(...colourings.map((name) => html("option", { value: name }, `colour: ${name}`)));
  menu.hidden = colourings.length < 2;
  menu.addEventListener("change", repaint);
}
