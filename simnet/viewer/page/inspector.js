// The panel for the chosen node or link.
import { counted, numberText, html } from "./dom.js";
import {
  firstRound,
  frameOn,
  has,
  hasStatus,
  inLinks,
  lastRound,
  outLinks,
  run,
  snapshotAt,
} from "./run.js";
import { isCrowded } from "./geometry.js";
import { lacks } from "./numbers.js";
import { sight, visibleAt } from "./sight.js";

const MOST_NAMES = 8;
const ROUNDS_LISTED = 8;
const ROUNDS_AVERAGED = 100;

function section(title, id, lines) {
  const rows = lines.map((line) =>
    typeof line === "string" ? html("p", { class: "line" }, line) : line,
  );
  return html("div", { id, class: "part" }, html("h3", {}, title), html("div", {}, ...rows));
}

function shortList(texts) {
  const more = texts.length - MOST_NAMES;
  return more > 0 ? `${texts.slice(0, MOST_NAMES).join(", ")} and ${more} more` : texts.join(", ");
}

function frameText(snapshot, link) {
  const frame = frameOn(snapshot, link);
  if (!frame) return snapshot.absent?.[link] ? "no link in this round" : "nothing";
  const delay = frame.delay ? `, arrives ${counted(frame.delay, "round")} later` : "";
  const became = frame.received ? ` to ${frame.received}` : "";
  const words = frame.fateWords ?? `${frame.fate}${became} (${frame.cause})`;
  const fate = frame.fate === "delivered" ? "" : `, ${words}`;
  return `${frame.bits} (${frame.text})${fate}${delay}`;
}

/** One line for each distinct frame on these links, with the nodes at their `end` (0 is source). */
function frameLines(snapshot, links, end, word) {
  const groups = new Map();
  for (const link of links) {
    const text = frameText(snapshot, link);
    groups.set(text, [...(groups.get(text) ?? []), run.labels[run.links[link][end]]]);
  }
  return [...groups].map(([text, nodes]) => `${word} ${shortList(nodes)}: ${text}`);
}

function stateLines(snapshot, node) {
  if (hasStatus(snapshot, "down", node)) return ["nothing: it is down, and forgets all"];
  const lines = [];
  const holds = (name) => !lacks(snapshot, name, node);
  if (holds("estimate") && !("estimate" in snapshot.state[node])) {
    lines.push(`estimate y = ${numberText(snapshot.estimates[node], 6)}`);
  }
  if (run.knowsBalance && holds("balance"))
    lines.push(`balance b = ${numberText(snapshot.balances[node], 6)}`);
  if (snapshot.weights && holds("weights")) {
    const weights = inLinks[node].map(
      (link) => `from ${run.labels[run.links[link][0]]} = ${numberText(snapshot.weights[link], 6)}`,
    );
    lines.push(weights.length ? `weight ${shortList(weights)}` : "no weights");
  }
  lines.push(...Object.entries(snapshot.state[node]).map(([name, value]) => `${name} = ${value}`));
  return lines.length ? lines : ["it shows no state"];
}

/** The other nodes, grouped by their last moment that could have influenced this one. */
function pastSection({ node, since, latest }) {
  const moments = [...new Set(latest.filter((_, other) => other !== node))].sort((a, b) => b - a);
  const lines = moments.map((moment) => {
    const nodes = shortList(run.labels.filter((_, i) => i !== node && latest[i] === moment));
    if (moment >= 0) return `before round ${moment}: ${nodes}`;
    return `none${since > 0 ? ` from round ${since} on` : ""}: ${nodes}`;
  });
  return section("The latest state of each node that could have influenced it", "past", lines);
}

async function nodePanel(node, round, snapshot, past) {
  const degree = `out-degree d = ${outLinks[node].filter((link) => !snapshot.absent?.[link]).length}`;
  let title = `Node ${run.labels[node]}`;
  if (hasStatus(snapshot, "down", node)) title += " is down";
  if (hasStatus(snapshot, "asleep", node)) title += " is asleep";
  const parts = [
    html("h2", {}, title),
    html("p", { id: "degree", class: "quiet" }, degree),
    ...(run.roles ? [html("p", { id: "role" }, `Runs ${run.roles[node]}`)] : []),
    ...(past ? [pastSection(past)] : []),
    section("Knows", "before", stateLines(snapshot, node)),
  ];
  if (round === lastRound) return parts;
  const [why, update] = snapshot.workings[node];
  const heard = snapshot.heard?.[node] ?? frameLines(snapshot, inLinks[node], 0, "from");
  parts.push(
    section("Sends", "sent", [...frameLines(snapshot, outLinks[node], 1, "to"), ...why]),
    section("Hears", "heard", heard.length ? heard : ["nothing"]),
  );
  if (sight.question) return [...parts, section("Updates", "update", ["hidden until you answer"])];
  return [
    ...parts,
    section("Updates", "update", update.length ? update : ["no change"]),
    section("Ends with", "after", stateLines(await snapshotAt(round + 1), node)),
  ];
}

async function linkPanel(link, round, snapshot) {
  const reach = run.links.length > 200 ? ROUNDS_LISTED : ROUNDS_AVERAGED;
  const rounds = run.series.round.slice(
    Math.max(0, round - firstRound + 1 - reach),
    round - firstRound + 1,
  );
  const snapshots = await Promise.all(rounds.filter((k) => k < lastRound).map(visibleAt));
  const frames = snapshots.map((each) => frameOn(each, link));
  const rows = snapshots.map((each, i) =>
    html(
      "p",
      { class: rounds[i] === round ? "line now" : "line" },
      `round ${rounds[i]}: ${frameText(each, link)}`,
    ),
  );
  const sent = frames.filter((frame) => frame && !frame.bits.includes("?"));
  const fields = Object.entries(sent[0]?.fields ?? {}).filter(([, value]) => !Array.isArray(value));
  const means = fields.map(([name]) => {
    const total = sent.reduce((sum, frame) => sum + (frame.fields[name] ?? 0), 0);
    return `${name} averages ${numberText(total / sent.length, 3)}`;
  });
  const facts = [`budget = ${counted(run.budgets[link], "bit")} a round, one way only`];
  if (round < lastRound) facts.push(`used = ${counted(frameOn(snapshot, link)?.size ?? 0, "bit")}`);
  if (snapshot.weights && !lacks(snapshot, "weights", run.links[link][1]))
    facts.push(`weight = ${numberText(snapshot.weights[link], 6)}, kept by the receiver`);
  return [
    html("h2", {}, `Link ${run.links[link].map((node) => run.labels[node]).join(" → ")}`),
    section("Now", "facts", facts),
    section(`Last ${counted(sent.length, "frame")}`, "means", means),
    section("Frames", "frames", rows.slice(-ROUNDS_LISTED).reverse()),
  ];
}

/** What the panel shows while nothing is chosen. */
function welcome() {
  const warnings = run.notes.filter((note) => !sight.isGuarded && /^(Warning|Shown)/.test(note));
  const weights = has("imbalance")
    ? " A node's balance is its in-flow of weight minus its out-flow."
    : "";
  return [
    html("h2", {}, "Click a node or a link"),
    html(
      "p",
      {},
      `A node knows its own state and the bits that reach it, and nothing else.${weights}`,
    ),
    html(
      "p",
      { class: "quiet" },
      "Keys: space plays, ← and → step (ten with Shift), Home and End jump, + and − set the speed, N picks the next node, / finds one, Esc clears, F goes to the next fault, B to a broken rule, T shows space-time, where ↑ and ↓ pick a node, C changes the colours, I and O zoom, 0 fits, P presents, PageDown and PageUp turn the steps or rounds. Drag to pan.",
    ),
    ...(isCrowded ? [html("p", {}, "Choose a node to see its links and their frames.")] : []),
    ...warnings.map((note) => html("p", { class: "warning" }, note)),
  ];
}

/** The panel's elements, or a promise of them, since it may need the snapshots of other rounds. */
export function panelFor(chosen, round, snapshot, past) {
  if (chosen.node !== undefined) return nodePanel(chosen.node, round, snapshot, past);
  return chosen.link === undefined ? welcome() : linkPanel(chosen.link, round, snapshot);
}
