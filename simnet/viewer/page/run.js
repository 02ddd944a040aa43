// The run as the simulator recorded it. Nothing in this page computes a step of any protocol.
import { host, unpack } from "./host.js";

/** The data that `document.py` put in the page. `simnet/viewer/__init__.py` defines its terms. */
export const { run, signal } = host;
export const firstRound = run.series.round[0];
export const lastRound = run.series.round.at(-1);
const measured = Object.keys(run.series).filter((name) =>
  run.series[name].some((value) => value !== null),
);
/** Whether this run has a series, such as "imbalance". That depends on its protocol. */
export const has = (name) => measured.includes(name);
export const hasBalances = has("imbalance") || run.knowsBalance;
export const seriesAt = (name, round) => run.series[name][round - firstRound];

/** For each node, its links. Nodes and links are indices into `run.labels` and `run.links`. */
export const inLinks = run.labels.map(() => []);
export const outLinks = run.labels.map(() => []);
run.links.forEach(([source, target], link) => {
  outLinks[source].push(link);
  inLinks[target].push(link);
});

const MOST_CHUNKS_KEPT = 24;
const unpacked = new Map();

/** The nodes' states before a round, and that round's frames. Recent chunks are kept unpacked. */
export async function snapshotAt(round) {
  const chunk = Math.floor((round - firstRound) / run.chunkSize);
  if (!unpacked.has(chunk)) {
    if (unpacked.size >= MOST_CHUNKS_KEPT) unpacked.delete(unpacked.keys().next().value);
    unpacked.set(chunk, unpack(run.chunks[chunk]));
  }
  return (await unpacked.get(chunk))[(round - firstRound) % run.chunkSize];
}

/** Whether a node is "down", "asleep" or "rejecting" in a snapshot's round. */
export const hasStatus = (snapshot, status, node) => Boolean(snapshot[status]?.includes(node));

/** The frame that a link carried in a snapshot's round, or undefined. */
export const frameOn = (snapshot, link) => snapshot.kinds[snapshot.frames[link]];
