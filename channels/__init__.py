"""Part of simnet: the medium. Frames, simplex channels, timing, faults and the round barrier."""
