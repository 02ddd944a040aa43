// The rounds in which frames did not arrive intact: marks on the timeline, and jumps.
import { byId, counted, set } from "./dom.js";
import { firstRound, lastRound, run, seriesAt } from "./run.js";
import { sight } from "./sight.js";

const faultyRounds = run.series.round.filter((round) => seriesAt("faults", round));

let markedUntil;

/** The nearest round in sight with a fault after this one, or before it, or else this one. */
export function faultFrom(round, isBackwards) {
  const found = isBackwards
    ? faultyRounds.findLast((k) => k < round)
    : faultyRounds.find((k) => k > round && k <= sight.horizon);
  return found ?? round;
}

export function followFaults(round) {
  const count = seriesAt("faults", round);
  byId("next-fault").hidden = !faultyRounds.length || sight.horizon < lastRound;
  byId("next-fault").disabled = faultFrom(round) === round;
  byId("fault-count").textContent = count ? counted(count, "fault") : "";
  if (markedUntil !== sight.horizon) markFaults();
}

export function buildFaults(jump) {
  byId("next-fault").addEventListener("click", jump);
}

function markFaults() {
  markedUntil = sight.horizon;
  const seen = faultyRounds.filter((k) => k <= markedUntil);
  // A mark's height follows its number of faults, so that bursts stand out on a lossy network.
  const most = seen.reduce((top, k) => Math.max(top, seriesAt("faults", k)), 1);
  const marks = seen.map(
    (k) => `M${k - firstRound} 1v${-0.3 - (0.7 * seriesAt("faults", k)) / most}`,
  );
  set(byId("fault-marks"), { viewBox: `0 0 ${Math.max(1, lastRound - firstRound)} 1` });
  set(byId("fault-marks").lastElementChild, { d: marks.join("") });
}
