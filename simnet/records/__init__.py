"""Results, and the run records that hold them on disk."""
