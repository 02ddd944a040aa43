"""Engines: they turn a setup into a result."""
