"""Text for labels that are not text. Nodes, files and random keys know a node by this alone."""

from collections import Counter
from collections.abc import Hashable, Iterable


def text_labels(nodes: Iterable[Hashable]) -> dict[Hashable, str]:
    """A distinct text for each node, the same in every process."""
    texts = {node: _text(node) for node in nodes}
    uses = Counter(texts.values())
    repeats: Counter[str] = Counter()
    for node, text in texts.items():
        # As with 1 and "1": the string keeps the text, and the other gains its type.
        if uses[text] > 1 and node != text:
            while texts[node] in uses:
                repeats[text] += 1
                texts[node] = f"{text} ({type(node).__name__} {repeats[text]})"
    return texts


def _text(node: object, nested: bool = False) -> str:
    if isinstance(node, frozenset):  # its own text follows PYTHONHASHSEED
        return "{" + ", ".join(sorted(_text(item, nested=True) for item in node)) + "}"
    if isinstance(node, tuple):
        items = ", ".join(_text(item, nested=True) for item in node)
        return f"({items},)" if len(node) == 1 else f"({items})"
    text = repr(node) if nested and isinstance(node, str) else str(node)
    if not isinstance(node, str) and " at 0x" in text:  # an address differs from run to run
        return type(node).__name__
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
