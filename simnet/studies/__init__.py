"""Studies: many trials at once, and what is made of them."""
