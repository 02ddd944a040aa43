// Starts the live page. It keeps the edits, asks Python for their run, and opens the viewer on it.
// `openViewer` is the function that `document.py` makes of the viewer's scripts.
import { askPython } from "./connection.js";
import { byId, html } from "./dom.js";
import { addNode, followGestures } from "./dragging.js";
import { buildEditor, button, paintChoice, paintForm } from "./editor.js";
import { host, unpack } from "./host.js";

const MILLISECONDS_BETWEEN_LOOKS = 500;
const STALE = "This cannot run, so the faded picture is still the run before. ";
/** The viewer's elements as they are before it has drawn in them. */
const blanks = [...document.querySelectorAll("body > :is(header, section, main)")].map((shown) => ({
  shown,
  blank: shown.cloneNode(true),
}));
/**
 * `edits` have been made, and `pending` are with Python. `history` holds each earlier list of
 * edits, for undo. `version` changes with the user's code.
 */
const live = { edits: [], pending: [], history: [], request: 0, version: null, closer: undefined };
const pause = (time = MILLISECONDS_BETWEEN_LOOKS) => new Promise((wake) => setTimeout(wake, time));
const message = html("div", { id: "message", role: "status" });

/** Write on the picture. A problem also marks the nodes that it is about. */
function tell(text, problem) {
  message.replaceChildren(text);
  message.className = problem ? "problem" : "";
  if (problem) message.append(button("dismiss", "OK", () => tell("")));
  byId("network").parentElement.before(message);
  live.marked = problem?.nodes ?? [];
  markNodes();
}

function markNodes() {
  for (const group of document.querySelectorAll("#network [data-node]"))
    group.classList.toggle("cut-off", live.marked.includes(host.run.labels[group.dataset.node]));
}

/** The first round after which some state differs, or in which other nodes are up, or else null. */
function firstDifference(before, after) {
  const differs = (part, i) => i < after.length && before[i][part] !== after[i][part];
  const moment = before.findIndex((_, i) => differs("states", i) || differs("down", i));
  if (moment < 0) return null;
  return differs("down", moment) ? moment : Math.max(0, moment - 1);
}

/** The viewer's round and choice, by label, since an edit may renumber the nodes and links. */
function placeIn({ round, chosen }) {
  const { labels, links } = host.run;
  return { round, node: labels[chosen.node], link: links[chosen.link]?.map((end) => labels[end]) };
}

/**
 * Unpack the chunk that came with a run, or the page would be blank for an instant. Each of the
 * others becomes a promise. Returns a function that keeps those promises by asking for the rest.
 */
async function prepareChunks(run, edits) {
  const isWhole = run.chunks.every(Boolean);
  let deliver;
  const whole = new Promise((resolve) => {
    deliver = resolve;
  });
  for (const [i, chunk] of run.chunks.entries())
    run.chunks[i] = chunk ? await unpack(chunk) : whole.then((chunks) => unpack(chunks[i]));
  return async () => {
    while (!isWhole && host.run === run) {
      const request = live.request;
      if (!document.body.ariaBusy) {
        const reply = await askPython({ edits });
        if (reply.run && reply.version === live.version) return deliver(reply.run.chunks);
        if (reply.problem && request === live.request)
          return tell(reply.problem.text, reply.problem);
      }
      await pause(); // An edit overtook it. If that edit is refused, the rest is still needed.
    }
  };
}

/** The first and last round that the viewer is likely to draw from. It waits for any other. */
function roundsInSight({ round, chosen }) {
  const around = document.body.classList.contains("spacetime") ? 20 : 0;
  return [Math.max(0, round - (chosen.link === undefined ? around : 100)), round + around + 1];
}

/** Open the viewer on a new run, and return a sentence on how it differs from the last. */
function replaceRun(run, isMove) {
  const old = host.run;
  if (old) {
    host.place = placeIn(host.viewer.view);
    if (!isMove) {
      host.before = { ...old, differsFrom: firstDifference(old.checksums, run.checksums) };
    }
  }
  live.closer?.abort();
  live.closer = new AbortController();
  const focused = document.activeElement?.id;
  for (const part of blanks) {
    const fresh = part.blank.cloneNode(true);
    part.shown.replaceWith(fresh);
    part.shown = fresh;
  }
  Object.assign(host, { run, signal: live.closer.signal });
  openViewer();
  if (focused) byId(focused)?.focus({ preventScroll: true });
  if (!old || isMove) return "";
  const { differsFrom } = host.before;
  const why = run.notes.find((note) => note.startsWith("The budget")) ?? "";
  if (differsFrom === null) return `No node's state differs from the run before. ${why}`;
  return `This run and the one before it (faint in the charts) differ from round ${differsFrom}.`;
}

/** Ask for the run of the edits made and those pending. A later call overtakes this one. */
async function refresh() {
  const request = ++live.request;
  document.body.setAttribute("aria-busy", "true");
  const near = host.viewer && roundsInSight(host.viewer.view);
  const reply = await askPython({ edits: live.edits, new: live.pending, near });
  const fetchRest = reply.run && (await prepareChunks(reply.run, reply.edits));
  if (request !== live.request) return;
  const made = reply.edits?.slice(live.edits.length) ?? [];
  const isRefused = live.pending.length > made.length;
  live.history.push(...made.map((_, i) => [...live.edits, ...made.slice(0, i)]));
  Object.assign(live, { edits: [...live.edits, ...made], pending: [] });
  live.version = reply.version ?? live.version;
  paintForm(reply.form);
  const isMove = made.length > 0 && made.every(({ kind }) => kind === "move");
  const news = reply.run && replaceRun(reply.run, isMove);
  if (!reply.run && host.viewer) paintChoice(host.viewer.view, addNode);
  const { problem } = reply;
  // If it is not a new edit that failed, the picture is of other code or edits than the present.
  const isStale = Boolean(problem && !isRefused && host.run);
  document.body.classList.toggle("stale", isStale);
  const lead = isRefused ? "That change was not made. " : isStale ? STALE : "";
  const remedy = isStale && live.edits.length ? " If an edit is to blame, use Undo or Reset." : "";
  tell(problem ? lead + problem.text + remedy : news, problem);
  byId("undo").disabled = !live.history.length;
  byId("reset").disabled = !live.edits.length;
  document.body.removeAttribute("aria-busy");
  requestAnimationFrame(() => setTimeout(() => fetchRest?.(), 50)); // once the page is painted
}

function returnTo(edits) {
  Object.assign(live, { edits, pending: [] });
  refresh();
}

function undo() {
  if (live.pending.length) returnTo(live.edits);
  else if (live.history.length) returnTo(live.history.pop());
}

function reset() {
  live.history.push(live.edits);
  returnTo([]);
}

async function download(wants, name) {
  while (document.body.ariaBusy) await pause(50); // or the file would lack an edit that is running
  const { text, problem } = await askPython({ wants, edits: live.edits });
  if (problem) return tell(problem.text, problem);
  const href = URL.createObjectURL(new Blob([text]));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Run again whenever the user's code has been saved. */
async function followCode() {
  while (live.version !== null) {
    await pause();
    const { version } = await askPython({ wants: "version" });
    if (version === undefined) return;
    if (version !== live.version && !document.body.ariaBusy) await refresh();
  }
}

host.edit = (edits) => {
  live.pending = [...live.pending, ...edits];
  refresh();
};
host.onShow = (view) => {
  paintChoice(view, addNode);
  markNodes();
};
addEventListener("keydown", (event) => {
  const isInText = event.target.matches("input[data-typing], #search");
  if (event.key === "z" && (event.ctrlKey || event.metaKey) && !isInText) {
    event.preventDefault();
    undo();
  } else if (event.key === "e" && !event.ctrlKey && !event.target.closest("form, input")) {
    event.preventDefault();
    byId("edit-choice")?.focus();
  }
});
document.body.classList.add("live");
buildEditor([
  button("settings", "Settings", () => document.body.classList.toggle("with-settings")),
  button("undo", "Undo", undo, { title: "Take back the last edit (Ctrl+Z)", disabled: "" }),
  button("reset", "Reset", reset, { title: "Take back all edits", disabled: "" }),
  button("save-scenario", "Save scenario", () => download("scenario", "scenario.toml")),
  button("save-page", "Save page", () => download("page", "run.html")),
]);
followGestures();
tell("Running…");
refresh().then(followCode);
