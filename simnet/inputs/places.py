"""Where to draw nodes: from their attributes in a graph, or from `--positions`.

A place is an x and a y. Longitudes and latitudes are projected onto a plane. Places change no
result.
"""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Set
from itertools import compress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from simnet import limits
from simnet.errors import InputError, counted, shortened, some
from simnet.inputs.cells import is_missing, marks_no_reading, number, unguarded
from simnet.inputs.exact import EXACT_SUFFIX, read_exact_places
from simnet.inputs.reading import Hints, parse_json
from simnet.inputs.spreadsheet import is_spreadsheet, sheet_table
from simnet.inputs.table import Table, cell_at, node_table
from simnet.inputs.text import decode, read_bytes
from simnet.network.labels import by_text
from simnet.network.network import Places

_LONGITUDES, _LATITUDES = ("longitude", "long", "lon", "lng"), ("latitude", "lat")
#: The end of a name such as "Lon (°W)" or "lat_south", whose numbers grow the other way.
_WEST_OR_SOUTH = re.compile(r"(?:[\s_(\[°º]|deg(?:rees?)?\.?)+(?:w|west|s|south)[)\]\s]*$")
_NODE_COLUMNS = ("node", "id", "label", "name", "iata", "code")
_FORM = "a label and two numbers on each line, or a header with x and y, or longitude and latitude"


def places_in(nodes: Iterable[tuple[str, Mapping[Any, Any]]]) -> Places:
    """The places that these nodes' attributes give. Nodes with no usable one are left out."""
    on_plane, on_globe, is_reversed = {}, {}, [False, False]
    for label, attributes in nodes:
        if not attributes:
            continue
        given = _flattened(attributes)
        if place := _pair(given.get("pos")) or _pair((given.get("x"), given.get("y"))):
            on_plane[label] = place
        ends = (
            next((given[k] for k in keys if k in given), None) for keys in (_LONGITUDES, _LATITUDES)
        )
        if (place := _pair(tuple(ends))) and abs(place[0]) <= 360 and abs(place[1]) <= 90:
            on_globe[label] = place
            for name in filter(_counts_west_or_south, attributes):
                axis = 1 if _without_unit(name) in _LATITUDES else 0
                is_reversed[axis] = True
    if len(on_globe) <= len(on_plane):
        return on_plane
    # Numbers that are all negative are west or south already, whatever their heading says.
    east, north = np.where(is_reversed & (np.max([*on_globe.values()], axis=0) > 0), -1, 1).tolist()
    return _projected({label: (east * x, north * y) for label, (x, y) in on_globe.items()})


def _counts_west_or_south(name: object) -> bool:
    """Whether a longitude's or latitude's name says that it grows westward or southward."""
    text = str(name).lower()
    is_either_way = re.search(r"\b(e|east|n|north)\b|[-−]|neg", text)  # as in "Lon (+E, -W)"
    is_angle = _without_unit(name) in _LONGITUDES + _LATITUDES
    return is_angle and bool(_WEST_OR_SOUTH.search(text)) and not is_either_way


def _flattened(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes by plain name, with those in nested mappings brought to the top."""
    found: dict[str, Any] = {}
    for key, value in attributes.items():
        if isinstance(value, Mapping):
            inner = {str(name).lower(): item for name, item in value.items()}
            if key == "graphics" and (place := _pair((inner.get("x"), inner.get("y")))):
                inner["y"] = -place[1]  # in GML, yEd and Pajek it points down
            found = _flattened(inner) | found
        else:
            found[_without_unit(key)] = value
    return found


def _without_unit(name: object) -> str:
    """The name in lower case and without its unit: "x" for "x (m)", and "lat" for "lat_deg"."""
    unit = r"\s*[(\[°º].*|[_ ](k?m|deg|degrees|dd)$"
    side = r"(?<=[_ ])(deg(rees)?[_ ]?)?([nsew]|north|south|east|west)$"
    text = str(name).lower()
    if text[:3] in ("lon", "lng", "lat"):
        text = re.sub(side, "deg", text)
    return re.sub(unit, "", text)


def _is_axis(name: str) -> bool:
    return _without_unit(name) in ("x", "y", *_LONGITUDES, *_LATITUDES)


def _pair(given: Any) -> tuple[float, float] | None:
    """Two finite numbers from a sequence or from text such as "1,2", or else None."""
    if isinstance(given, str):  # as Graphviz and NetworkX write it
        given = re.split(r"[,\s]+", given.strip("()[]! "))
    if not isinstance(given, list | tuple) and getattr(given, "ndim", 0) != 1:
        return None
    numbers: list[Any] = [n if isinstance(n, Real) else number(str(n).strip()) for n in given[:2]]
    usable = [float(n) for n in numbers if n is not None and abs(n) <= limits.MAGNITUDE]
    if len(usable) != 2:
        return None
    return usable[0], usable[1]


def _projected(places: Places) -> Places:
    """Longitudes and latitudes on a plane that is true to scale at the mean latitude.

    The globe is cut at the widest gap between nodes, so a network across the date line stays whole.
    """
    longitudes = np.sort([longitude % 360 for longitude, _ in places.values()])
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    west = longitudes[(np.argmax(gaps) + 1) % len(places)]
    squeeze = math.cos(math.radians(np.mean([latitude for _, latitude in places.values()])))
    return {k: (float(x % 360 - west) % 360 * squeeze, y) for k, (x, y) in places.items()}


def read_places(
    given: Any,
    hints: Hints,
    originals: Mapping[str, Hashable],
    labels: Set[str],
    notes: list[str],
) -> Places:
    """Read `--positions`, which is a file or a mapping from nodes to pairs of numbers."""
    if not isinstance(given, str):
        return _from_mapping(by_text(given, originals), notes)
    if (path := Path(given)).name.endswith(EXACT_SUFFIX):
        return read_exact_places(path)
    how, warnings = list[str](), list[str]()
    content = read_bytes(path, how)
    if is_spreadsheet(content):
        table = sheet_table(content, path, how, None, "--positions", ("positions", "nodes"))
        places = _from_table(table, labels, warnings)
    elif (text := decode(content, path, how, hints.encoding)).lstrip().startswith("{"):
        places = _from_mapping(parse_json(text, path), warnings)
        how.append("JSON, in which a pair is x and then y")
    else:
        places = _from_table(node_table(text, path, how, hints.separator, labels), labels, warnings)
    notes.append(f"Read {counted(len(places), 'position')} from {path.name} ({'; '.join(how)}).")
    notes += warnings
    xs = np.array([x for x, _ in places.values()])
    if marked := [*compress(places, marks_no_reading(xs))]:
        notes.append(
            f"Warning: the position of {some(marked)} may mean no reading, but it is drawn; "
            "if so, leave it blank."
        )
    return places


def _warn_if_latitude_first(places: Places) -> list[str]:
    """A warning if unnamed pairs look like (latitude, longitude), the order that maps use.

    The sign is that only the second numbers go beyond ±90.
    """
    sizes = np.abs([*places.values()]).reshape(-1, 2)
    if not ((sizes <= (90, 180)).all() and (sizes[:, 1] > 90).any() and (sizes % 1).any()):
        return []
    return [
        "Warning: each position was read as x and then y, but they look like a latitude and then "
        "a longitude. If so, name them lat and lon, as with the header node,lat,lon."
    ]


def _from_mapping(given: Mapping[str, Any], notes: list[str]) -> Places:
    """The place of every node in the mapping. Refuses an entry that gives none."""
    places = places_in(
        (label, item if isinstance(item, Mapping) else {"pos": item})
        for label, item in given.items()
    )
    for label in given:
        if label not in places:
            raise InputError(
                f"node {label} has the position {shortened(repr(given[label]))}; "
                "give it two numbers"
            )
    notes += _warn_if_latitude_first(
        {k: at for k, at in places.items() if not isinstance(given[k], Mapping)}
    )
    return places


def _from_table(table: Table, labels: Set[str], notes: list[str]) -> Places:
    """The places in a table.

    Its nodes are in the column that holds most of the graph's `labels`.
    """
    rows, nodes = [*table.head(limits.NODES)], {}
    above = [(line, [c.lstrip("#%/ ") for c in cells]) for line, cells in table.comments]
    header = unnamed = ["node", "x", "y"]
    # The header may be the last comment, which has the index −1 here, or one of the first rows.
    for index, (_, cells) in enumerate([*above[-1:], *rows[:5]], -len(above[-1:])):
        names = [name for name in cells if name or index >= 0]
        if places_in([("", dict.fromkeys(names, 0))]):
            header, rows = names, rows[index + 1 :]
            break
    else:
        if len(rows[0][1]) > 3:
            raise table.error(rows[0][0], f"cannot tell the columns apart; write {_FORM}")
        table.how.append("no header, so x or longitude comes before y or latitude")
    if table.lacks_first_name(header, rows):
        header = ["node", *header]
    axes = [name for name in header if _is_axis(name)]
    free = [i for i, name in enumerate(header) if name not in axes]
    if not free:
        raise InputError(f"{table.path} has no column of labels; write {_FORM}")

    def fitness(i: int) -> tuple[int, bool]:
        found = {unguarded(cells[i]) for _, cells in rows if i < len(cells)}
        return len(found & labels), header[i].lower() in _NODE_COLUMNS

    column = max(free, key=fitness)
    table.how.append(f"nodes in {header[column]!r}, positions in {some([*map(repr, axes)])}")
    for line, cells in rows:
        label, attributes = unguarded(cell_at(cells, column)), dict(zip(header, cells))  # noqa: B905
        if label in nodes:
            raise table.error(line, f"node {label} is listed twice; delete one")
        is_blank = len(cells) == 1 or sum(map(is_missing, cells)) + len(header) - len(cells) >= 2
        if not (places_in([(label, attributes)]) or is_blank):
            raise table.error(line, f"{shortened(' '.join(cells))!r} is no position; write {_FORM}")
        nodes[label] = attributes
    places = places_in(nodes.items())
    if header is unnamed:
        notes += _warn_if_latitude_first(places)
    return places
