"""The rows of a capture, from a table or from JSON lines, with their columns found by name."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from operator import itemgetter
from pathlib import Path

import orjson

from simnet.errors import InputError, some, suggestion
from simnet.inputs.names import end_of, name_key, names_node
from simnet.inputs.spreadsheet import is_spreadsheet, sheet_table
from simnet.inputs.table import Table, lines_table
from simnet.inputs.text import decode, lines_of, read_bytes, streamed_lines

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
_HEAD = 200

#: A line's number, and its cell for each role of `_NAMES`, which is "" if it has none.
Rows = Iterator[tuple[int, Sequence[str]]]


def capture_rows(
    path: Path, asked: Mapping[str, str], encoding: str | None, how: list[str]
) -> Rows:
    """`asked` names the columns of some roles. `how` gains phrases for the load line."""
    for role in asked:
        if role not in _NAMES:
            raise InputError(
                f"a capture has no {role!r} to name a column for; {suggestion(role, _NAMES)}"
            )
    lines = streamed_lines(path)
    if lines is None:
        content = read_bytes(path, how)
        if is_spreadsheet(content):
            remedy = "the name 'capture', by renaming it"
            return _table_rows(sheet_table(content, path, how, None, remedy, ("capture",)), asked)
        lines = lines_of(decode(content, path, how, encoding))
    first = next((line.strip() for line in lines() if line.strip()), "")
    if first == "[" or first.startswith("[{"):
        raise InputError(f"{path} is one JSON list; write one object on each line, with no list")
    if not first.startswith("{"):
        return _table_rows(lines_table(lines, path, how), asked)
    how.append("JSON lines")
    return _json_rows(lines(), path, asked, how)


def _table_rows(table: Table, asked: Mapping[str, str]) -> Rows:
    head = table.head()
    found = [_columns(cells, asked) for _, cells in head]
    place = max(range(len(head)), key=lambda row: sum(role in found[row] for role in _NEEDED))
    header, data = head[place][1], head[place + 1 :]
    if table.lacks_first_name(header, data):
        header = ["", *header]
    columns = _checked_columns(header, [cells for _, cells in data], asked, table.path, table.how)
    pick = itemgetter(*(columns.get(role, -1) for role in _NAMES))
    blanks = [""] * len(header)
    for line, cells in islice(table.rows(), place + 1, None):
        if len(cells) > len(header):
            raise table.error(line, "it has more cells than the header; correct it")
        if cells != header:  # the logs of several devices, joined, repeat it
            yield line, pick(cells + blanks)
    table.report_skipped(head[:place])


def _json_rows(lines: Iterator[str], path: Path, asked: Mapping[str, str], how: list[str]) -> Rows:
    # A row may leave keys out, so each set of keys is a header of its own.
    keys_by_header: dict[tuple[str, ...], list[str | None]] = {}
    for number, line in enumerate(lines, 1):
        try:
            entry = orjson.loads(line)
            header = tuple(entry.keys())
        except (ValueError, AttributeError):
            if line.isspace():
                continue
            raise InputError(
                f"{path}, line {number}: it is not a whole JSON object; correct or delete it"
            ) from None
        if entry.get("event") == "state":
            continue
        if (keys := keys_by_header.get(header)) is None:
            own = {role: name for role, name in asked.items() if role in _NEEDED or name in header}
            cells, place = [list(map(str, entry.values()))], f"{path}, line {number}"
            columns = _checked_columns(header, cells, own, place, [] if keys_by_header else how)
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


def _checked_columns(
    header: Sequence[str],
    data: list[list[str]],
    asked: Mapping[str, str],
    place: Path | str,
    how: list[str],
) -> dict[str, int]:
    """By role, its column. Refuses a header that leaves any doubt."""
    found = _columns(header, asked)
    for role in _NAMES:
        names = [header[column] for column in found.get(role, [])]
        if len(names) > 1 or (not names and (role in _NEEDED or role in asked)):
            problem = "more than one column" if names else "no column"
            raise InputError(
                f"{place} has {problem} for the {role} among {some(names or header, 10)}; begin it "
                f"with the header round,source,target,bits, or pass --column {role}=NAME"
            )
    columns = {role: column for role, (column,) in found.items()}
    others = [c for c, name in enumerate(header) if name and c not in columns.values()]
    for column in others:
        name, target = header[column], columns.get("target")
        if target is None:
            is_node = names_node(name) and name_key(name) not in ("id", "name", "label")
            if is_node and "source" not in asked:
                raise InputError(
                    f"in {place}, {name!r} may be the node at which a frame arrived; pass --column "
                    f"target={name} if so, and else --column source={header[columns['source']]}"
                )
        elif "fate" not in columns:
            cells = [row[column] for row in data if row[column:] and any(row[target : target + 1])]
            if not _OF_FATE.isdisjoint(map(str.lower, [name, *cells])):
                raise InputError(
                    f"in {place}, {name!r} may say that a row with a target did not arrive there; "
                    "keep only the rows that did and delete that column, or call it 'fate' and "
                    "write delivered or lost in it"
                )
    how.append(", ".join(f"{r} in {header[c]!r}" for r, c in columns.items() if header[c] != r))
    if others:
        how.append(f"ignored {some([repr(header[c]) for c in others])}")
    return columns
