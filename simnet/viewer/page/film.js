// The run as the simulator recorded it. Nothing in this page computes a step of any protocol.
import { byId } from "./dom.js";

export const run = JSON.parse(byId("run").textContent);
export const firstRound = run.series.round[0];
export const lastRound = run.series.round.at(-1);
const measured = Object.keys(run.series).filter((name) =>
  run.series[name].some((value) => value !== null),
);
export const has = (name) => measured.includes(name);
export const seriesAt = (name, round) => run.series[name][round - firstRound];

export const inLinks = run.labels.map(() => []);
export const outLinks = run.labels.map(() => []);
run.links.forEach(([source, target], link) => {
  outLinks[source].push(link);
  inLinks[target].push(link);
});

const MOST_CHUNKS_KEPT = 24;
const unpacked = new Map();

function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

/** The state before a round, and that round's frames. */
export async function shotAt(round) {
  const chunk = Math.floor((round - firstRound) / run.chunkSize);
  if (!unpacked.has(chunk)) {
    if (unpacked.size >= MOST_CHUNKS_KEPT) unpacked.delete(unpacked.keys().next().value);
    unpacked.set(chunk, unpack(run.chunks[chunk]));
  }
  return (await unpacked.get(chunk))[(round - firstRound) % run.chunkSize];
}

export const frameOn = (shot, link) => shot.kinds[shot.frames[link]];
