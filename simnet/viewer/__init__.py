"""The viewer: one HTML file that shows a run, round by round and frame by frame.

The page computes no step of any protocol. Python observes the run and puts what it saw inside the
file, and the page's scripts only draw that. Follow `simnet.view("ring:4", rounds=3)`:

1. `showing.py` turns `rounds=3` into the *span* (0, 2): the first and last round to show. It
   refuses a network or a span that is too large for one page.

2. `rounds.py` runs the scenario in a `WatchedEngine`, and yields an `ObservedRound` for each of
   rounds 0, 1 and 2. That holds the nodes' states before the round, its frames, and each node's
   *workings*: the protocol's own account of what it sent and how it updated. A fourth holds only
   the final states. A finished run is observed in the same way, by running it again. The one
   exception is a logged record whose protocol is outside code. Its rounds are read from the log.
   A replayed round is also held to the protocol's invariants, until one is broken.

3. `PackedRounds`, in `packing.py`, makes two things of each round. The *series* are the few
   numbers that the charts need of every round at once, such as the imbalance. The *snapshot* is
   all the rest, as lists by node and by link. It also lists the nodes with each *status*: down,
   asleep, or rejecting a frame. Snapshots are large, so they are compressed in groups, called
   *chunks*.

4. `layout.py` gives each node a position. These four go on a circle. `showing.py` gathers that,
   and whatever else is the same in every round, into a `PageData`. If a lesson asks questions,
   `questions.py` finds their answers in the snapshots.

5. `document.py` puts the data, the style and the scripts of `page/` into `page/index.html`.

6. In the browser, `page/main.js` keeps the current round. It asks `page/run.js` for that round's
   snapshot, which unpacks only the one chunk. The other scripts each draw one part of the page.
   The causal past, in `page/past.js`, and the chart of a number in the state, in `page/numbers.js`,
   are read from the snapshots when they are asked for. So they add nothing to the file.
   `page/sight.js` says how much may be shown, while presenting or while a question is open.

A GIF is drawn from the same series and snapshots, by `simnet/pictures/animation.py`.
"""
