"""Sweeps and comparisons: many trials, run in parallel and gathered into tables.

Theory of operation
===================

We follow `simnet.sweep("paper", vary={"loss": [0, 0.1]}, graphs=10, trials=20, out="study")`.

1. `plan` makes a *setting* for each combination of the varied keys, so there are two here. It
   resolves each setting's first graph and chooses its engine. Bad input therefore stops the sweep
   before any trial has run.

2. `sweeping` opens the folder. If that holds part of a sweep, `fingerprint` tells whether it is the
   same sweep, and `spot_check` runs a few of its trials again to be sure. Those trials are kept.

3. `scheduling` cuts the trials that are missing into *batches*. A batch is some trials of one
   setting on one graph. It goes to a thread or a process (`workers`), or to another machine
   (`cluster`), with the user's code packed beside it if need be (`packing`).

4. `batches` runs one batch. On the fast engine, `cohorts` runs its trials side by side, and SimPy
   takes any that compiled code gives up. The result is `Measurements`: each trial's figures at
   the rounds of the curves. `store` writes them to disk at once, so a kill loses little.

5. `results` turns all the measurements into the rows of `curves.csv` and `trials.csv`, and `folder`
   writes and reads those. `setting_folders` adds a scenario for each setting, for replays.

Every draw is keyed to the seed, the graph and the trial. So the tables do not depend on how the
trials were cut up, on where they ran, or on the order in which they finished.

A comparison (`comparing`) has a setting for each protocol, and shares steps 3 and 4.
"""
