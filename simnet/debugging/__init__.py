"""Finding out why a node is wrong: stepping, checking, and reading a record's frames."""
