"""Words for messages, here so that every package can use them."""


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in "1 node" or "2,000 nodes"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"


def bits_text(bits: str) -> str:
    """A frame's bits, or only their number if there are too many to read."""
    return bits if len(bits) <= 24 else f"({len(bits)} bits)"
