"""The viewer: one HTML file that shows a run frame by frame."""
