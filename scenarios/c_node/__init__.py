"""Two nodes in C. `python -m scenarios.c_node [--flood] DIR` copies one's files to that folder."""
