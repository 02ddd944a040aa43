"""Scenarios: the validated model, its files, and its resolution into a run's setup."""
