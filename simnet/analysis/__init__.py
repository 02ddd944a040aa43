"""What can be said of a network before a run, and of a run's state after it."""
