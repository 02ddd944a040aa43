"""Finding exactly where two values differ, and saying so even if their short texts look alike."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from simnet.errors import shortened, some

ABSENT = "nothing"


def contrasts(first: Any, second: Any, place: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield (place, first value, second value) for each innermost place where two values differ.

    They may be nested dictionaries, lists and arrays. A place reads like "fields.x[2]". Two NaNs
    count as equal.
    """
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        for key in {**first, **second}:
            inner = f"{place}.{key}" if place else str(key)
            yield from contrasts(first.get(key, ABSENT), second.get(key, ABSENT), inner)
    elif _is_list(first) and _is_list(second) and len(first) == len(second):
        for index, pair in enumerate(zip(first, second, strict=True)):
            yield from contrasts(*pair, f"{place}[{index}]")
    elif hasattr(first, "tolist") or hasattr(second, "tolist"):
        yield from contrasts(_plain(first), _plain(second), place)
    elif first != second and (first == first or second == second):
        yield place, first, second


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def contrast_text(place: str, first: Any, second: Any) -> str:
    """A line about one difference. Numbers keep all their digits, and long bits give positions."""
    are_bits = all(isinstance(each, str) and not each.strip("01") for each in (first, second))
    if are_bits and len(first) == len(second) > 24:
        positions = [
            i for i, pair in enumerate(zip(first, second, strict=True)) if len({*pair}) > 1
        ]
        return f"{place}: they differ at bit {some(positions)}"
    texts = ["none" if each in (None, ()) else str(each) for each in (first, second)]
    if texts[0] == texts[1]:
        texts = [repr(first), repr(second)]
    short = [shortened(text, 70) for text in texts]
    if short[0] != short[1]:
        texts = short
    return f"{place}: {texts[0]} against {texts[1]}"


def frame_texts(
    first: Mapping[str, Any], second: Mapping[str, Any], text_of: Callable[[Mapping[str, Any]], str]
) -> list[str]:
    """A text for each of two frames. If those look alike, give the differing fields in full."""
    texts = [text_of(first), text_of(second)]
    apart = list(contrasts(first["fields"], second["fields"]))
    if texts[0] != texts[1] or not apart:
        return texts
    return [some([f"{each[0]}={each[side]}" for each in apart], 3) for side in (1, 2)]


def frame_contrasts(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """A line for each difference between two logged frames, apart from their times."""
    found = contrasts({**first, "time": 0}, {**second, "time": 0})
    return [contrast_text(place.replace("fields.", "field "), *pair) for place, *pair in found]
