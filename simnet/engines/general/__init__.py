"""The general compiled loop, which runs any `FastProtocol` over any links.

- `survey` finds the code that a round can reach, and the numbers that it reads.
- `views`, `python_rules` and `stages` compile that code into loops over trials, once a process.
- `fates` and `draws` settle what the links will do, which no protocol can influence.
- `loop` runs rounds by calling those stages. It is the same for every protocol, so it is cached.
- `cohort` holds some trials side by side, and `opening` holds the first rounds to SimPy's.

Compiled code never reports an error. It gives the trial up, and SimPy runs it from round 0.
"""
