"""A node's label: the text by which nodes, files and random keys know it."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any, TypeVar
from unicodedata import normalize

_Item = TypeVar("_Item")


def composed(label: str) -> str:
    """The label with each accented letter as one character. Unicode can also store é as two."""
    return normalize("NFC", label)


def common_spellings(labels: Iterable[str]) -> dict[str, str]:
    """Maps labels that differ only in how their accents are stored to one spelling.

    Any other label is left out and stays as written, because random draws depend on its text.
    """
    forms = {label: composed(label) for label in labels if not label.isascii()}
    uses = Counter(forms.values())
    return {label: form for label, form in forms.items() if uses[form] > 1}


def respelled(given: Mapping[str, _Item], labels: Collection[str]) -> dict[str, _Item]:
    """A copy of `given` whose keys store their accents as the matching `labels` do."""
    free = {composed(label): label for label in labels if label not in given}
    labels = set(labels) if free else given
    return {k if k in labels else free.pop(composed(k), k): item for k, item in given.items()}


def in_any_spelling(labels: Collection[str]) -> set[str]:
    """The labels, with both ways of storing the accents of each."""
    accented = [label for label in labels if not label.isascii()]
    return {*labels, *(normalize(form, label) for form in ("NFC", "NFD") for label in accented)}


def text_labels(nodes: Iterable[Hashable]) -> dict[Hashable, str]:
    """A distinct label for each Python object, which is the same in every process."""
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


def by_text(given: Mapping[Any, Any], originals: Mapping[str, Hashable]) -> dict[str, Any]:
    """A user's mapping by node as a mapping by label. `originals` gives each label's node."""
    texts = {node: text for text, node in originals.items()}
    return {texts.get(node, str(node)): value for node, value in given.items()}


def _text(node: object, nested: bool = False) -> str:
    if isinstance(node, frozenset):  # its own text follows PYTHONHASHSEED
        return "{" + ", ".join(sorted(_text(item, nested=True) for item in node)) + "}"
    if isinstance(node, tuple):
        items = ", ".join(_text(item, nested=True) for item in node)
        return f"({items},)" if len(node) == 1 else f"({items})"
    text = repr(node) if nested and isinstance(node, str) else str(node)
    if not isinstance(node, str) and " at 0x" in text:  # an address differs from run to run
        return type(node).__name__
    if text.isascii():
        return text
    return text.encode(errors="backslashreplace").decode()
