"""Observers: they stand outside the nodes, see everything and change nothing."""
