// What outlives one run on the page. An offline page opens the viewer once. The live page opens it
// again after each edit, on fresh elements, and so the other scripts may treat the run as constant.
import { byId } from "./dom.js";

export const host = {
  /** The run to show. An offline page has it inside. */
  run: JSON.parse(byId("run").textContent),
  /** The run before an edit: its `series`, `labels`, `traced`, and the round `differsFrom`. */
  before: undefined,
  /** Where to open, as a lesson's step says it: {round, node, link}. By default the address says. */
  place: undefined,
  /** Whatever a script wants to find again after an edit, under a name of its own. */
  kept: {},
  /** It is aborted when the viewer is closed. Listeners on the window must heed it. */
  signal: new AbortController().signal,
  /** On the live page, a function that makes a list of edits. */
  edit: undefined,
  /** On the live page, a function that is told of each round and choice that is shown. */
  onShow: undefined,
  /** The open viewer's controls, which `main.js` puts here. */
  viewer: undefined,
};

/**
 * The snapshots in a chunk, which is gzipped JSON in base 64. On the live page it may instead be
 * unpacked already, or be a promise of its snapshots.
 */
export function unpack(chunk) {
  if (typeof chunk !== "string") return chunk;
  const bytes = Uint8Array.from(atob(chunk), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}
