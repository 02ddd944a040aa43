"""The rows of a capture, from a table or from JSON lines, with their columns found by name."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from pathlib import Path

import orjson

from simnet.errors import InputError, some, suggestion
from simnet.inputs.capture_cells import WHOLE, is_nobody, label_in
from simnet.inputs.names import end_of, name_key, names_node
from simnet.inputs.spreadsheet import is_spreadsheet, sheet_table
from simnet.inputs.table import Table, cell_at, lines_table
from simnet.inputs.text import decode, lines_of, read_bytes, streamed_lines
from simnet.network.network import Network

#: By role, the usual names of its column. The last three are those of simnet's own log.
_NAMES = {
    "round": "round roundnumber roundno roundid rnd k iteration iter step slot tick cycle seq",
    "source": "source src from sender",
    "target": "target dst to receiver",
    "bits": "bits framebits payload frame data message msg",
    "fate": "fate",
    "received": "received",
    "arrives": "arrives",
}
_NEEDED = ("round", "source", "bits")
#: A column with such a name or cell may say that a row with a target did not arrive.
_OF_FATE = frozenset("lost dropped late missed delivered arrived tx sent send".split())
#: The other end of a link, in a log that does not say which end that is.
_NEIGHBOURS = frozenset("neighbor neighbour nbr peer".split())
_OF_ARRIVAL = frozenset("rx recv receive received heard in".split())
_HEAD = 200

#: A line's number, and its cell for each role of `_NAMES`, which is "" if it has none.
Rows = Iterator[tuple[int, Sequence[str]]]


@dataclass
class CaptureFile:
    """One file of a capture. Going through its `rows` fills in the fields that have defaults."""

    path: Path
    network: Network
    #: The names of the columns of some roles.
    asked: Mapping[str, str]
    encoding: str | None
    is_one_of_many: bool
    #: Phrases for the load line.
    how: list[str] = field(default_factory=list)
    #: The numbers of the lines that are no rows, such as a boot banner.
    strays: list[int] = field(default_factory=list)
    #: Whether it is one device's log, of what that sent and heard.
    is_own: bool = False
    #: Whether its target is the node that wrote the row, and a row with no source is its own frame.
    is_receive_log: bool = False
    #: Whether a column that it ignores holds only labels.
    ignores_nodes: bool = False

    @property
    def device(self) -> str | None:
        """The node that it is named after, as a.csv and a.rx.log are after a."""
        parts = self.path.name.split(".")
        names = (".".join(parts[:end]) for end in range(max(1, len(parts) - 1), 0, -1))
        return next(filter(None, (label_in(name, self.network) for name in names)), None)

    def rows(self) -> Rows:
        for role in self.asked:
            if role not in _NAMES:
                raise InputError(
                    f"a capture has no {role!r} to name a column for; {suggestion(role, _NAMES)}"
                )
        ends = lru_cache(1 << 14)(self._ends)
        for line, cells in self._rows_as_written():
            if (self.is_own or self.is_receive_log) and not cells[4] and WHOLE.fullmatch(cells[0]):
                yield line, (cells[0], *ends(cells[1], cells[2]), *cells[3:])
            else:
                yield line, cells

    def _ends(self, source: str, target: str) -> tuple[str, str]:
        """The source and the target that a row of a device's own log stands for."""
        network, writer = self.network, self.device or ""
        if self.is_receive_log and target:
            writer = target
        elif not is_nobody(target, network) and label_in(target, network) != writer:
            raise InputError(
                f"{self.path} is the log of {writer}, which cannot know what arrived at {target}; "
                "leave the target of what it sent empty, or name the file after no node"
            )
        if is_nobody(source, network) or writer in (source, label_in(source, network)):
            return writer, ""
        return source, writer

    def _rows_as_written(self) -> Rows:
        path, how = self.path, self.how
        lines = streamed_lines(path)
        if lines is None:
            content = read_bytes(path, how)
            if is_spreadsheet(content):
                remedy = "the name 'capture', by renaming it"
                table = sheet_table(content, path, how, None, remedy, ("capture",))
                return _table_rows(table, self)
            # A serial line gives the odd NUL at a reset. UTF-16 and binary files have far more.
            ends = content.count(b"\n")
            if content.count(0) < min(ends / 2, 2 + ends / 20):
                content = content.replace(b"\0", b"?")
            lines = lines_of(decode(content, path, how, self.encoding))
        head = list(islice(filter(None, map(str.strip, lines())), _HEAD))
        if head and (head[0] == "[" or head[0].startswith("[{")):
            raise InputError(
                f"{path} is one JSON list; write one object on each line, with no list"
            )
        if 2 * sum(line.startswith("{") for line in head) <= len(head):
            return _table_rows(lines_table(lines, path, how), self)
        how.append("JSON lines")
        return _json_rows(lines(), self)


def _table_rows(table: Table, file: CaptureFile) -> Rows:
    head = table.head()
    found = [_columns(cells, file.asked) for _, cells in head]
    place = max(range(len(head)), key=lambda row: sum(role in found[row] for role in _NEEDED))
    header, data = head[place][1], head[place + 1 :]
    if table.lacks_first_name(header, data):
        header = ["", *header]
    sample = [cells for _, cells in data]
    columns = _checked_columns(header, sample, file.asked, file, str(table.path))
    pick = itemgetter(*(columns.get(role, -1) for role in _NAMES))
    blanks = [""] * len(header)
    for line, cells in islice(table.rows(), place + 1, None):
        if len(cells) > len(header):
            if WHOLE.fullmatch(cells[columns["round"]]):
                raise table.error(line, "it has more cells than the header; correct it")
            file.strays.append(line)
        elif cells != header:  # the logs of several devices, joined, repeat it
            yield line, pick(cells + blanks)
    table.report_skipped(head[:place])


def _json_rows(lines: Iterator[str], file: CaptureFile) -> Rows:
    # A row may leave keys out, so each set of keys is a header of its own.
    keys_by_header: dict[tuple[str, ...], list[str | None]] = {}
    for number, line in enumerate(lines, 1):
        try:
            entry = orjson.loads(line)
            header = tuple(entry.keys())
        except (ValueError, AttributeError):
            if line.lstrip().startswith("{") and any(map(str.strip, lines)):
                raise InputError(
                    f"{file.path}, line {number}: it is not a whole JSON object; correct or "
                    "delete it"
                ) from None
            if not line.isspace():
                file.strays.append(number)
            continue
        if entry.get("event") == "state":
            continue
        if (keys := keys_by_header.get(header)) is None:
            own = {r: name for r, name in file.asked.items() if r in _NEEDED or name in header}
            cells, place = [list(map(str, entry.values()))], f"{file.path}, line {number}"
            columns = _checked_columns(header, cells, own, file, place)
            keys = [header[columns[role]] if role in columns else None for role in _NAMES]
            keys_by_header[header] = keys
        yield number, ["" if value is None else str(value) for value in map(entry.get, keys)]


def _columns(header: Sequence[str], asked: Mapping[str, str]) -> dict[str, list[int]]:
    """By role, the columns that may have it. A role's own name wins over the other usual ones."""
    keys = [name_key(name) for name in header]
    taken = {name_key(name) for name in asked.values()}
    free = [column for column, key in enumerate(keys) if key not in taken]
    found = {}
    for role, names in _NAMES.items():
        if role in asked:
            found[role] = [c for c, key in enumerate(keys) if key == name_key(asked[role])]
        else:
            found[role] = (
                [c for c in free if keys[c] == role]
                or [c for c in free if keys[c] in names.split()]
                or [c for c in free if end_of(header[c]) == role]
            )
    if not found["source"] and "source" not in asked:
        nodes = [c for c in free if names_node(header[c])]
        found["source"] = [c for c in nodes if keys[c] != "id"] or nodes
    if not found["fate"]:
        found["received"] = []
    return {role: columns for role, columns in found.items() if columns}


def _find_receive_log(
    header: Sequence[str], data: list[list[str]], found: dict[str, list[int]], file: CaptureFile
) -> None:
    """Make a column such as `neighbor` the source, if the links show that it is the sender."""
    others = [c for c, name in enumerate(header) if name_key(name) in _NEIGHBOURS]
    nodes = found.get("source", [])
    if not others or "target" in found or not all(names_node(header[c]) for c in nodes):
        return
    pairs = set()
    for row in data:
        node = file.device
        if nodes:
            node = label_in(cell_at(row, nodes[0]), file.network)
        if node and (other := label_in(cell_at(row, others[0]), file.network)):
            pairs.add((node, other))
    links = set(file.network.links)
    may_send, may_hear = pairs <= links, {pair[::-1] for pair in pairs} <= links
    if may_send and may_hear and pairs:
        name = header[others[0]]
        options = " ".join([f"source={name}", *(f"--column target={header[c]}" for c in nodes)])
        raise InputError(
            f"in {file.path}, {name!r} may be the sender or the receiver; pass --column {options} "
            "if it is the sender, and else delete that column"
        )
    if not may_send:
        found["source"] = others
        if nodes:
            found["target"], file.is_receive_log = nodes, True


def _checked_columns(
    header: Sequence[str],
    data: list[list[str]],
    asked: Mapping[str, str],
    file: CaptureFile,
    place: str,
) -> dict[str, int]:
    """By role, its column. Refuses a header that leaves any doubt."""
    found, how = _columns(header, asked), file.how
    if "source" not in asked:
        _find_receive_log(header, data, found, file)
    elif name_key(asked["source"]) in _NEIGHBOURS and "target" in found:
        file.is_receive_log = True
    if file.device and (file.is_one_of_many or "source" not in found):
        file.is_own = True
        how.append(f"the log of {file.device}")
    elif found.keys() >= {"round", "bits"} and "source" not in found:
        raise InputError(
            f"{place} has no column for the source among {some(header, 10)}; pass --column "
            "source=NAME, or name each device's file after its label, as in "
            f"{file.network.labels[0]}{file.path.suffix}"
        )
    for role in _NAMES:
        names = [header[column] for column in found.get(role, [])]
        if len(names) > 1 or (not names and (role in ("round", "bits") or role in asked)):
            problem = "more than one column" if names else "no column"
            raise InputError(
                f"{place} has {problem} for the {role} among {some(names or header, 10)}; begin it "
                f"with the header round,source,target,bits, or pass --column {role}=NAME"
            )
    columns = {role: column for role, (column,) in found.items()}
    others = [c for c, name in enumerate(header) if name and c not in columns.values()]
    for column in others:
        name = header[column]
        labels = [label_in(cell_at(row, column), file.network) for row in data if row[column:]]
        file.ignores_nodes |= bool(labels) and all(labels)
        is_node = names_node(name) and name_key(name) not in ("id", "name", "label")
        if is_node and "target" not in columns and "source" in columns and "source" not in asked:
            raise InputError(
                f"in {place}, {name!r} may be the node at which a frame arrived; pass --column "
                f"target={name} if so, and else --column source={header[columns['source']]}"
            )
        if "fate" not in columns and ("target" in columns or file.is_own):
            cells = [cell_at(row, column) for row in data if _is_arrival(row, columns, file)]
            if not _OF_FATE.isdisjoint(map(str.lower, [name, *cells])):
                raise InputError(
                    f"in {place}, {name!r} may say that a row with a target did not arrive there; "
                    "keep only the rows that did and delete that column, or call it 'fate' and "
                    "write delivered or lost in it"
                )
        words = {cell_at(row, column).lower() for row in data}
        if "source" not in columns and words & _OF_ARRIVAL:
            raise InputError(
                f"in {place}, {name!r} says that some rows were received, but not from whom; "
                "name the senders' column with --column source=NAME"
            )
    how.append(", ".join(f"{r} in {header[c]!r}" for r, c in columns.items() if header[c] != r))
    if others:
        how.append(f"ignored {some([repr(header[c]) for c in others])}")
    return columns


def _is_arrival(row: list[str], columns: Mapping[str, int], file: CaptureFile) -> bool:
    source, target = (cell_at(row, columns.get(role, len(row))) for role in ("source", "target"))
    if file.is_own or file.is_receive_log:
        return label_in(source, file.network) not in (None, file.device)
    return not is_nobody(target, file.network)
