"""Finding an edge list's columns, and the line on which its data begins."""

from collections import Counter
from dataclasses import dataclass

from simnet.errors import InputError, some
from simnet.inputs.cells import name_key, number
from simnet.inputs.reading import Hints
from simnet.inputs.table import Row, Table

_PAIRS = """
    source/target source/destination source/dest source/dst source/sink src/dst src/dest src/target
    src/tgt src/trg from/to origin/destination origin/dest sender/receiver sender/recipient tx/rx
    transmitter/receiver pre/post presynaptic/postsynaptic start/end tail/head parent/child
    ego/alter node1/node2 nodea/nodeb id1/id2 vertex1/vertex2 quelle/ziel von/nach
""".split()
_END_NAMES = [
    (source + suffix, target + suffix)
    for source, _, target in (pair.partition("/") for pair in _PAIRS)
    for suffix in ("", "id", "node", "nodeid", "name", "label")
] + [("nodefrom", "nodeto")]
_STRENGTH_NAMES = """
    strength weight pdr prr probability prob deliveryprobability quality count value capacity
""".split()


@dataclass
class Columns:
    source: int
    target: int
    strength: int | None
    #: The rows above the data, the header among them.
    above: list[Row]
    header: list[str] | None = None
    #: Whether the user or a header says that the third column is a strength.
    strength_is_named: bool = False

    def __str__(self) -> str:
        def name(column: int) -> str:
            named = self.header and column < len(self.header)
            return repr(self.header[column]) if self.header and named else f"column {column + 1}"

        ends = f"{name(self.source)} → {name(self.target)}"
        return ends if self.strength is None else f"{ends}, strength in {name(self.strength)}"


def named_columns(table: Table, head: list[Row], hints: Hints) -> Columns | None:
    """The columns, if the user or a header that we understand names them."""
    if hints.columns and not all(word.isdecimal() for word in hints.columns):
        return _chosen_by_name(table, head, hints.columns)
    if hints.header is False:
        return None
    above_data = [row for row in table.comments if row[0] < head[0][0]]
    # A header may be commented out, as SNAP writes it.
    candidates = [(i + 1, cells) for i, (_, cells) in enumerate(head[:30])]
    candidates += [(0, _uncommented(cells)) for _, cells in above_data[-1:]]
    for rows_above, cells in candidates:
        keys = [name_key(cell) for cell in cells]
        for source, target in _END_NAMES:
            is_header = source in keys and target in keys
            if is_header and not _are_labels(cells[keys.index(source)], head[rows_above:], hints):
                ends = keys.index(source), keys.index(target)
                if rows_above == 0 and len(cells) != usual_width(head):
                    continue
                columns = Columns(*ends, None, head[:rows_above], cells)
                named = [keys.index(name) for name in _STRENGTH_NAMES if name in keys]
                columns.strength_is_named = bool(named)
                if named:
                    columns.strength = named[0]
                elif max(ends) == 1 and len(cells) > 2:
                    columns.strength = 2
                return _chosen_by_position(columns, hints)
    return None


def _are_labels(name: str, data: list[Row], hints: Hints) -> bool:
    """A network may have a link from a node called "source" to one called "sink"."""
    return not hints.header and any(
        name in cells and not _repeats_header(cells) for _, cells in data
    )


def _repeats_header(cells: list[str]) -> bool:
    keys = {name_key(cell) for cell in cells}
    return any(source in keys and target in keys for source, target in _END_NAMES)


def _uncommented(cells: list[str]) -> list[str]:
    first = cells[0].lstrip("#%/; ")
    return [*first.split(), *cells[1:]] if first else cells[1:]


def _chosen_by_name(table: Table, head: list[Row], names: tuple[str, ...]) -> Columns:
    wanted = [name_key(name) or name for name in names]
    commented = [(0, _uncommented(cells)) for line, cells in table.comments if line < head[0][0]]
    for rows_above, cells in [(i + 1, row[1]) for i, row in enumerate(head)] + commented:
        keys = [name_key(cell) or cell for cell in cells]
        if set(wanted) <= set(keys):
            source, target, *strength = map(keys.index, wanted)
            return Columns(
                source, target, next(iter(strength), None), head[:rows_above], cells, True
            )
    widest = max((cells for _, cells in head[:5]), key=len)
    raise InputError(
        f"{table.path} has no header with the columns {some(names)}; it has {some(widest, 12)}. "
        "Give --columns those names, or numbers from 1"
    )


def _chosen_by_position(columns: Columns, hints: Hints) -> Columns:
    if hints.columns:
        columns.source, columns.target, *strength = (int(word) - 1 for word in hints.columns)
        columns.strength, columns.strength_is_named = next(iter(strength), None), True
    return columns


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(cells) for _, cells in reversed(rows))
    return widths.most_common(1)[0][0]


def unnamed_columns(table: Table, head: list[Row], hints: Hints) -> Columns:
    """The first two columns and the third, below whatever is plainly not data."""
    columns = _chosen_by_position(Columns(0, 1, 2, []), hints)
    if hints.header is False:
        return columns
    start = _first_data_row(head, columns)
    if hints.header:
        start = max(start, 1)
    columns.above = head[:start]
    width, above = usual_width(head[start:] or head), len(head[start - 1][1]) if start else 0
    # A wide table's header may leave one column unnamed. Between spaces, that is just a title.
    if above == width or (above == width - 1 > 2 and table.separator != " "):
        columns.header = head[start - 1][1]
        known_third = name_key(columns.header[-1]) in _STRENGTH_NAMES and len(columns.header) == 3
        if len(columns.header) > 2 and not (known_third or hints.columns or hints.header):
            raise table.error(
                head[start - 1][0],
                f"cannot tell which of the columns {some(columns.header, 12)} hold the links; "
                "name them with --columns SOURCE,TARGET[,STRENGTH]",
            )
    return columns


def _first_data_row(head: list[Row], columns: Columns) -> int:
    """Rows are above the data while they hold words where the rest holds numbers, or one cell."""
    body = [cells for _, cells in head[len(head) // 2 :]]
    numeric = [
        column
        for column in (columns.source, columns.target, columns.strength)
        if column is not None
        and all(column < len(cells) and number(cells[column]) is not None for cells in body)
    ]
    for start, (_, cells) in enumerate(head[:30]):
        has_words = any(c < len(cells) and cells[c] and number(cells[c]) is None for c in numeric)
        later = {cell for _, other in head[start + 1 :] for cell in other[:2]}
        is_linked = len(cells) > 1 and cells[0] in later and cells[1] in later
        if is_linked or (len(cells) > 1 and not has_words):
            return start
    return 0
