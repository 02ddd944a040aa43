"""Part of simnet: bundled scenarios and scripts, written as a user would write them."""
