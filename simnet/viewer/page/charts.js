// Which charts there are and what each holds. A chart is drawn again only when its size, its curves
// or the horizon changes; otherwise only its cursor and number follow the round.
import { byId, counted, numberText, html, set, shortened, svg } from "./dom.js";
import { host } from "./host.js";
import { numbersIn } from "./numbers.js";
import { isLong, plot, roundAt } from "./plot.js";
import { firstRound, has, run, seriesAt } from "./run.js";
import { isTold, sight } from "./sight.js";

/** The chart of a number in the nodes' states. It is hidden until `chartNumber` names one. */
const stateChart = { name: "state", title: "State", curves: [] };
const aimWords = run.series.average ? "the average of nodes that are up" : `the true ${run.aim}`;
const charts = [
  stateChart,
  run.hasEstimates && {
    name: "estimates",
    title:
      run.traced.length < run.labels.length ? `${run.traced.length} of the estimates` : "Estimates",
    axis: "estimate",
    key: `${run.isVector ? "first coordinate; " : ""}dashed: ${aimWords}`,
  },
  has("imbalance") && {
    name: "imbalance",
    title: "Imbalance",
    axis: "imbalance",
    key: has("gamma") ? "▾ decreasing event  ┊ γ halves" : "",
    isLog: true,
  },
  has("filled") && {
    name: "filled",
    title: "Counter U(k)",
    axis: "share",
    key: "as a share of its largest value",
  },
  has("mse") && { name: "mse", title: "Mean squared error", axis: "MSE", isLog: true },
  { name: "bits", title: "Bits sent", axis: "bits", isLog: isLong },
].filter(Boolean);
/** The round and the chosen node that the charts last followed. */
const followed = { round: firstRound, node: undefined };

/** A run's curves of one series. The run before an edit may lack it. */
function seriesCurves({ series, traced, labels }, name, kind) {
  const start = series.round[0];
  if (!series[name]) return [];
  if (name !== "estimates") return [{ values: series[name], start, kind }];
  return traced.map((node, column) => {
    const values = series.estimates.map((row) => row[column]);
    return { values, start, kind, label: labels[node] };
  });
}

function curvesOf({ name, number, curves }) {
  // Of the numbers in the nodes' states, only the estimates are kept from before an edit.
  const ghostName = number === "estimate" ? "estimates" : name;
  const ghosts = host.before ? seriesCurves(host.before, ghostName, "ghost") : [];
  const own = curves ?? seriesCurves(run, name, "curve");
  const chosen = curves ? undefined : own[run.traced.indexOf(followed.node)];
  if (chosen?.label !== undefined) chosen.kind = "curve chosen";
  if (name === "estimates") own.push(...seriesCurves(run, "average", "average"));
  return [...ghosts, ...own];
}

/** Draw each chart that is in view and out of date, and put its cursor at the round. */
function drawCharts() {
  // All sizes are read first. Each read after a change would lay the page out again.
  const sized = charts.map((chart) => [chart, chart.root.clientWidth, chart.root.clientHeight]);
  for (const [chart, width, height] of sized) {
    if (!width) continue;
    const state = [
      width,
      height,
      sight.horizon,
      isTold(followed.round),
      followed.node,
      chart.number,
    ];
    if (String(state) !== chart.state) plot(chart, curvesOf(chart), width, height);
    chart.state = String(state);
    set(chart.cursor, { x1: chart.x(followed.round), x2: chart.x(followed.round) });
  }
}

/** Mark the one chart that presenting shows: that last picked, or else the first. */
function pickChart() {
  const offered = charts.filter(({ figure }) => !figure.hidden);
  const picked = offered.find(({ name }) => name === host.kept.chart) ?? offered[0];
  const option = ({ name, heading }) => html("option", { value: name }, heading.textContent);
  byId("chart-menu").replaceChildren(...offered.map(option));
  byId("chart-menu").value = byId("charts").dataset.picked = picked.name;
  for (const chart of charts) chart.figure.classList.toggle("picked", chart === picked);
}

/** Make the charts' elements. A click or a drag in one calls `goTo` with the round. */
export function buildCharts(goTo) {
  const resizing = new ResizeObserver(drawCharts);
  host.signal.addEventListener("abort", () => resizing.disconnect());
  for (const chart of charts) {
    chart.root = svg("svg", { role: "img", "aria-label": `${chart.title} against rounds` });
    chart.cursor = svg("line", { class: "cursor" });
    chart.readout = html("b", { id: `figure-${chart.name}` });
    const key = html(
      "small",
      {},
      chart.key || (chart.isLog ? "logarithmic scale" : "on all links"),
    );
    chart.heading = html("span", {}, chart.title);
    chart.note = key;
    const caption = html("figcaption", {}, chart.heading, chart.readout, key);
    const canvas = html("div", { class: "canvas" }, chart.root);
    chart.figure = html("figure", { id: `chart-${chart.name}`, class: "chart" }, caption, canvas);
    chart.figure.hidden = chart === stateChart;
    byId("charts").append(chart.figure);
    resizing.observe(canvas);
    const scrub = (event) => {
      const at = event.clientX - chart.root.getBoundingClientRect().left;
      if (event.buttons) goTo(roundAt(Math.max(0, (at - chart.left) / (chart.right - chart.left))));
    };
    chart.root.addEventListener("pointerdown", scrub);
    chart.root.addEventListener("pointermove", scrub);
  }
  byId("chart-menu").addEventListener("change", (event) => {
    host.kept.chart = event.target.value;
    pickChart();
  });
  pickChart();
}

/** Chart a number from its `history`, with the chosen node in bold. Without a name, hide it. */
export function chartNumber(name, history, node) {
  if (name === stateChart.number && (!history || node === stateChart.node)) return;
  const holders = run.labels.flatMap((_, i) => (history?.[i].some((v) => v !== null) ? i : []));
  const most = run.traced.length;
  const shown = holders.filter((_, i) => i % Math.ceil(holders.length / most) === 0);
  const curve = (i, kind) => ({
    values: history[i],
    start: firstRound,
    label: run.labels[i],
    kind,
  });
  const curves = shown.map((i) => curve(i, "curve"));
  if (history && node !== undefined) curves.push(curve(node, "curve chosen"));
  Object.assign(stateChart, { number: name, axis: name, node, curves });
  stateChart.heading.textContent = name ?? "";
  stateChart.note.textContent =
    counted(shown.length, "node") + (holders.includes(node) ? "; bold: the chosen" : "");
  set(stateChart.root, { "aria-label": `${name} against rounds` });
  stateChart.figure.hidden = name === undefined;
  pickChart();
}

function readoutOf({ name }, round, snapshot) {
  if (name === "estimates") {
    if (snapshot.down?.length === run.labels.length) return "no node is up";
    return `${run.aim} ${numberText(run.series.average ? seriesAt("average", round) : run.average)}`;
  }
  if (name === "bits") return seriesAt(name, round).toLocaleString("en");
  if (name !== "state") return numberText(seriesAt(name, round), 6);
  const value = numbersIn(snapshot, stateChart.number)[stateChart.node];
  const label = shortened(run.labels[stateChart.node] ?? "", 10);
  return Number.isFinite(value) ? `${label}: ${numberText(value, 6)}` : "";
}

export function paintCharts(round, snapshot, node) {
  Object.assign(followed, { round, node });
  for (const chart of charts.filter(({ figure }) => !figure.hidden))
    chart.readout.textContent = readoutOf(chart, round, snapshot);
  drawCharts();
}
