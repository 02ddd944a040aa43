"""The network: its nodes and links as arrays, how it is generated, and how it is repaired."""
