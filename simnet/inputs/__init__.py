"""Reading people's files: bytes → text → rows → links or values, saying how each was read."""
