// The causal past: what could have influenced a node, found by following arrived frames backwards.
// A *moment* t is the instant before round t. A frame of round k leaves its source at moment k,
// and has changed its target by moment k + 1, or by as much later as it is delayed.
// A node that goes down forgets all, so a past holds a separate *stretch* for each of its lives.
import { firstRound, frameOn, lastRound, run, snapshotAt } from "./run.js";

/** The search goes no further back than this many rounds, which stay unpacked all at once. */
const FURTHEST_BACK = Math.max(40, 16 * run.chunkSize);

export const hasArrived = (frame) => frame.fate === "delivered" || frame.fate === "corrupted";
export const arrivalOf = (frame, round) => round + 1 + (frame.delay ?? 0);

/** Whether a frame that was sent to `target` in this round belongs to a past. */
export const isInPast = ({ stretches }, frame, round, target) => {
  const arrival = arrivalOf(frame, round);
  const holdsIt = ({ from, until }) => from < arrival && arrival <= until;
  return hasArrived(frame) && stretches[target].some(holdsIt);
};

/**
 * The past of a node at the end of a round.
 *
 * For each node, `latest` is its last moment that could have had an influence, or −1 if none was
 * found from the round `since` on. Its `stretches` run `from` one moment `until` another, and the
 * latest comes first. A stretch's `route` is the link by which its influence last left the node.
 */
export async function pastOf(node, round) {
  const end = Math.min(round + 1, lastRound);
  const since = Math.max(firstRound, end - FURTHEST_BACK);
  const stretches = run.labels.map(() => []);
  /** By node, the stretch whose beginning the search has not yet reached. */
  const open = new Map();
  const reach = (source, until, route) => {
    open.set(source, { from: firstRound, until, route });
    stretches[source].push(open.get(source));
  };
  reach(node, end);
  const mayChange = () => open.size < run.labels.length || run.statuses.includes("down");
  for (let k = end - 1; k >= since && mayChange(); k--) {
    const snapshot = await snapshotAt(k);
    for (const down of snapshot.down ?? []) {
      if (open.has(down)) open.get(down).from = k + 1;
      open.delete(down);
    }
    run.links.forEach(([source, target], link) => {
      const frame = !open.has(source) && frameOn(snapshot, link);
      if (frame && isInPast({ stretches }, frame, k, target)) reach(source, k, link);
    });
  }
  return { node, end, since, stretches, latest: stretches.map(([last]) => last?.until ?? -1) };
}
