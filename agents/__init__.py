"""Part of simnet: the node. Its SimPy process, and one file for each protocol."""
