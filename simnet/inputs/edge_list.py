"""Reads an edge list, which is a table with a row for each link."""

import re
import sys
from dataclasses import replace
from itertools import islice

import numpy as np

from simnet import limits
from simnet.errors import InputError, counted, shortened
from simnet.inputs.cells import (
    complaint_about,
    counts_rows,
    is_missing,
    is_unread,
    number,
    truth,
    unguarded,
)
from simnet.inputs.columns import Columns, overlap, rival_ends, usual_width
from simnet.inputs.link_rows import DIRECTIONS, DirectionColumn, LinkRows, NumberColumn
from simnet.inputs.names import meaning_of, name_key, zero_means_no_link
from simnet.inputs.reading import Hints, Listing
from simnet.inputs.rounds import RoundColumn, may_be_rounds, round_field, unused_in_schedule
from simnet.inputs.sections import unread_section_warnings
from simnet.inputs.strengths import (
    Field,
    Form,
    Strengths,
    choose_strengths,
    ignored_phrase,
    kept_marks,
    kept_zeros,
    marks_links,
    wants_no_strength,
    worth_reading,
)
from simnet.inputs.table import Row, Table, cell_at

_SAMPLE_ROWS = 2000
_IF_LABELS_WERE_CUT = "If its labels hold commas, pass --separator space"
_UNDIRECTED = re.compile(r"#\s*undirected graph", re.IGNORECASE)  # as SNAP says it


def read_edge_list(
    table: Table, head: list[Row], columns: Columns, hints: Hints, form: Form = "table"
) -> Listing:
    """Read the links in these `columns`, with any strengths and directions in the others."""
    start, subject = len(columns.above), str(table.path)
    data = head[start:]
    _refuse_other_notations(table, data, columns)
    if columns.header:
        width = seen = len(columns.header)
    else:
        width = max(3, usual_width(data or head))
        seen = max((len(cells) for _, cells in data), default=0)
    spare = [columns.field(c) for c in range(seen) if c not in (columns.source, columns.target)]
    direction = next((field for field in spare if _holds_directions(field, data)), None)
    clock = round_field(table, columns, spare, hints)
    spare = [field for field in spare if field not in (direction, clock)]
    if spare[:1] == [Field(None, 0)] and counts_rows([cells[0] for _, cells in data]):
        spare[0] = Field("", 0)  # row numbers are no strength

    # Choose which of the spare columns to read as numbers. Those `measured` may be the strength.
    third = columns.strength
    if third is not None and hints.strength is None and columns.field(third) != clock:
        hints = replace(hints, strength=str(third + 1))
    # With no header, a third column may first appear below the rows that we have seen.
    offered = spare
    if not (spare or columns.header or hints.columns):
        offered = [Field(None, 2)]
    wanted = []
    if hints.wants_strengths or not hints.columns:
        wanted = worth_reading(offered, hints, subject)
    measured = {field: NumberColumn(table, field) for field in wanted}
    # Those `watched` are read because a user would want to hear of their zeros.
    samples = {field: _sample(field, data) for field in spare if field.is_candidate}
    likely = [f for f, cells in samples.items() if not cells or any(map(_is_numeric, cells))]
    watched = {
        f: NumberColumn(table, f)
        for f, cells in samples.items()
        if f not in wanted and (likely == [f] or _may_mark_links(f, cells))
    }
    # And those `marked` because of any -1 in them.
    marked = {
        f: NumberColumn(table, f)
        for f in spare
        if f not in wanted and f not in watched and _may_hold_marks(f, data)
    }
    directions = [DirectionColumn(table, direction)] if direction else []
    rounds = [RoundColumn(table, clock)] if clock else []

    # Go through the whole table once, and check that the columns were taken rightly.
    widest = width
    if hints.columns and not columns.header:
        widest = sys.maxsize
    others = [*measured.values(), *watched.values(), *marked.values(), *directions, *rounds]
    links = LinkRows(table, columns, others, widest)
    skipped = _read_rows(links, head, hints)
    if not links.sources:
        return Listing("an edge list", [], [], [])
    if not columns.is_certain:
        first_row = len(skipped) + 1 if columns.header else len(skipped)
        _refuse_rival_ends(table, first_row, links)
    if not (columns.header or hints.columns or hints.graph_format):
        _refuse_adjacency_list(table, data, links)
    if not (columns.header or hints.separator) and _has_cut_labels(table, data):
        table.warnings.append(f"{table.path.name} was cut at its commas. {_IF_LABELS_WERE_CUT}.")

    # Choose the strength, and say what was done.
    is_settled = wanted or hints.columns or hints.strength
    if form == "table" and not is_settled and likely and likely[0] in watched:
        is_alone = [field for field in spare if field.name != ""] == likely[:1]
        if marks_links(likely[0], watched[likely[0]].measure(), is_alone):
            measured[likely[0]] = watched.pop(likely[0])
    if form == "table" and _lists_all_pairs(links):
        form = "all pairs"
    measures = {field: column.measure() for field, column in measured.items()}
    strengths = choose_strengths(measures, hints, subject, form)
    ends = f"{columns.field(columns.source)} → {columns.field(columns.target)}"
    table.how.append(", ".join(filter(None, (ends, strengths.phrase))))
    if strengths.field and not strengths.keeps_all:
        _fill_missing_strengths(strengths, measured[strengths.field].first_without, table)
    if not wants_no_strength(hints):
        for field, column in watched.items():
            if clock or not may_be_rounds(field, hints):
                table.warnings += kept_zeros(field, column.measure(), form)
        for field, column in (watched | marked).items():
            table.warnings += kept_marks(field, column.measure(), strengths.field)
    table.warnings += unread_section_warnings(table, head[0][0])
    if direction:
        table.how.append(f"direction in {direction}")
    if clock:
        table.how.append(f"rounds in {clock}")
        table.warnings += rounds[0].warnings()
        if not hints.columns:
            table.warnings += unused_in_schedule([f for f in spare if f != strengths.field])
    table.how += ignored_phrase(spare, strengths.field)
    table.report_skipped(skipped)

    is_declared = any(_UNDIRECTED.match(" ".join(cells)) for _, cells in table.comments[:5])
    two_way = directions[0].numbers if directions else is_declared
    listing = Listing(
        "an edge list",
        list(map(unguarded, links.index)),
        links.sources,
        links.targets,
        strengths.numbers,
        two_way,
        strengths.warnings + table.warnings,
        on_zeros=strengths.on_zeros,
    )
    if rounds:
        listing.rounds, listing.round_count = rounds[0].numbers, rounds[0].round_count()
    return listing


def _sample(field: Field, data: list[Row]) -> set[str]:
    """The distinct cells of a column in these rows, apart from the missing ones."""
    cells = {cell_at(cells, field.column or 0) for _, cells in data}
    return {cell for cell in cells if not is_missing(cell)}


def _is_numeric(cell: str) -> bool:
    return number(cell) is not None or truth(cell) is not None


def _may_mark_links(field: Field, sample: set[str]) -> bool:
    """Whether a column may say which links are there, going by its name or else its 0s and 1s."""
    if (by_name := zero_means_no_link(field.option)) is not None:
        return by_name
    return bool(sample) and all(
        number(cell) in (0, 1) or truth(cell) is not None for cell in sample
    )


def _may_hold_marks(field: Field, data: list[Row]) -> bool:
    """Whether a column may have -1 for no link: it is like a delay, or its first rows have one."""
    if meaning_of(field.name or "") in ("opposite", "loss"):
        return True
    return field.is_candidate and -1 in map(number, _sample(field, data))


def _lists_all_pairs(links: LinkRows) -> bool:
    """Whether there is a row for every pair of nodes, as in a matrix written out row by row."""
    count, rows = len(links.index), len(links.sources)
    if count < 3 or not count * (count - 1) <= rows <= count * count:
        return False
    is_listed = np.eye(count, dtype=bool)
    is_listed[links.sources, links.targets] = True
    return bool(is_listed.all())


def _holds_directions(field: Field, data: list[Row]) -> bool:
    """Whether a column says which links go both ways.

    Gephi's Type column does. But a column of that name may hold kinds of links, so its words count
    too.
    """
    known = DIRECTIONS.get(name_key(field.name or ""), {})
    words = {cell_at(cells, field.column or 0).lower() for _, cells in data} - {""}
    return bool(known and words) and (
        words <= known.keys() or not {"directed", "undirected"}.isdisjoint(words)
    )


def _read_rows(links: LinkRows, head: list[Row], hints: Hints) -> list[Row]:
    """Add every link of the table to `links`. Returns the rows that were skipped as titles."""
    table, columns, start = links.table, links.columns, len(links.columns.above)
    # With no header, the first row may be counts, a title or a link. So it is judged last.
    is_doubtful = columns.header is None and hints.header is None and len(head) > start + 1
    first_sure = start + 1 if is_doubtful else start
    for batch in table.batches(first_sure):
        if batch.columns is None or not links.add_columns(batch.columns):
            links.add(batch.rows)
        limits.refuse_large_network(len(links.index), 0, str(table.path))
    links.number_waiting_labels()
    skipped = columns.above[:-1] if columns.header else list(columns.above)
    if is_doubtful and _is_link(head[start], links, usual_width(head[start + 1 :])):
        links.add_first(head[start])
    elif is_doubtful:
        skipped.append(head[start])
    _add_links_that_look_like_comments(table, links)
    _refuse_skipped_links(table, skipped, links)
    if not links.sources and not hints.in_schedule:
        raise InputError(f"{table.path} lists no links; add a line for each: source, then target")
    for label in links.index:
        if label[0] == "#" and is_unread(label):
            line = next(line for line, cells in table.rows() if label in cells)
            raise table.error(line, complaint_about(label, ""))
    return skipped


def _fill_missing_strengths(strengths: Strengths, first_line: int, table: Table) -> None:
    """Decide what a row with no strength means: no link if such rows are few, and else a link."""
    assert strengths.numbers is not None
    if (missing := np.isnan(strengths.numbers)).any():
        # If most links were measured, a row with no measurement is no evidence of a link.
        is_exception = missing.mean() < 0.5 and not table.lists_only_links
        fate = "kept"
        if is_exception:
            strengths.numbers[missing] = 0
            fate = "taken as strength 0"
        where = f" (from line {first_line})" if first_line else ""
        table.how.append(f"{counted(int(missing.sum()), 'row')} with no strength{where}, {fate}")
        if not (is_exception or table.lists_only_links):
            table.warnings.append(
                "most rows have no strength, and were kept as links. If a blank means no link, "
                "pass --min-strength with the least strength that counts."
            )


def _refuse_rival_ends(table: Table, start: int, links: LinkRows) -> None:
    """Refuse ends that were guessed, if two other columns look more like ends than they do."""
    columns, count = links.columns, len(links.index)
    is_source, is_target = (
        np.bincount(e, minlength=count) > 0 for e in (links.sources, links.targets)
    )
    own = (is_source & is_target).mean()
    comments = table.comments  # a new pass over the rows would forget the later ones
    data, table.comments = table.head(start + _SAMPLE_ROWS)[start:], comments
    if own == 1 or not data or not (rival := rival_ends(data, columns)):
        return
    score, first, second = rival
    # The first rows of a long, sorted file say little. So if the rival columns hold enough labels
    # to be nodes, their overlap is measured again on the whole file.
    if len(data) == _SAMPLE_ROWS:
        if len({cells[second] for _, cells in data}) <= min(count / 2, 200):
            return
        rows = islice(table.rows(), start, None)
        pairs = [(cells[first], cells[second]) for _, cells in rows if cells[second:]]
        score = overlap({pair[0] for pair in pairs}, {pair[1] for pair in pairs})
    is_index = counts_rows([cells[columns.source] for _, cells in data]) and first != columns.source
    if score > own and (not own or score > 0.5 + own / 2 or is_index):
        ends = columns.source, columns.target
        first_links = ", ".join(
            " → ".join(shortened(cells[c], 30) for c in ends) for _, cells in data[:3]
        )
        remedy = (
            f"--columns {first + 1},{second + 1} if they hold the links, "
            f"or --columns {ends[0] + 1},{ends[1] + 1}"
        )
        lead = "Pass"
        if _has_cut_labels(table, data):
            lead = f"{_IF_LABELS_WERE_CUT}. If not, pass"
        raise InputError(
            f"{table.path} would probably be misread: its links would begin {first_links}, but "
            f"{columns.field(first)} and {columns.field(second)} share more nodes. {lead} {remedy}"
        )


def _refuse_skipped_links(table: Table, skipped: list[Row], links: LinkRows) -> None:
    """Refuse a row that was skipped as a title, if it is a link written with another separator."""
    for line, cells in skipped:
        words = re.split(r"[\s,;|]+", cells[0])
        joins_nodes = len(words) in (2, 3) and all(word in links.index for word in words[:2])
        if len(cells) == 1 and joins_nodes:
            raise table.error(
                line, "it looks like a link, but with another separator; use only one"
            )


def _refuse_other_notations(table: Table, rows: list[Row], columns: Columns) -> None:
    """Refuse links written like (a, b) or a <-> b, and tables written in Markdown."""
    for line, cells in rows:
        source, target = cell_at(cells, columns.source), cell_at(cells, columns.target)
        is_bracketed = source[:1] + target[-1:] in ("()", "[]") and target[-1] not in source
        is_arrow = target in ("--", "<->", "<-", "=>") or source.endswith(" <")
        is_markdown_rule = re.fullmatch(r":?---+:?", target)
        if source[:1] in ("(", "[") and re.search(r"[)\]] +[(\[]", target):
            raise table.error(
                line,
                "its labels hold commas and spaces; put quotation marks around each label, as in "
                '"(0, 0)" "(0, 1)"',
            )
        if is_bracketed or is_arrow or is_markdown_rule:
            raise table.error(
                line, "brackets and two-way arrows would become labels; write each link as a,b"
            )


def _has_cut_labels(table: Table, rows: list[Row]) -> bool:
    """Whether every line is like 0,0 0,1, which may be two labels that were cut at their commas."""
    spaces = {tuple(cell.count(" ") for cell in cells[:3]) for _, cells in rows}
    return table.separator == "," and spaces in ({(0, 1, 0)}, {(0, 1, 1)})


def _refuse_adjacency_list(table: Table, rows: list[Row], links: LinkRows) -> None:
    """Refuse, or warn, if each row may be a node followed by all of its targets."""
    further = [cell for _, cells in rows for cell in cells[2:]]
    known = sum(cell in links.index for cell in further)
    is_ragged = len({len(cells) for _, cells in rows[1:]}) > 1
    has_words = any(number(cell) is None for cell in further)
    # An adjacency list gives each node one line. A node with no line of its own is a new label.
    has_its_shape = len({cells[0] for _, cells in rows}) == len(rows)
    if has_words:
        is_likely = 2 * known > len(further) or (has_its_shape and known > 0)
    else:
        # A weight often equals some node's number. But sooner or later it equals one in its own
        # row, which does not happen in an adjacency list.
        has_its_shape &= all(len(set(cells)) == len(cells) for _, cells in rows)
        is_likely = has_its_shape and 2 * known > len(further)
    doubt = (
        f"the third column of {table.path} holds nodes' labels, so a line may be one link or a "
        "node and all its targets; pass --graph-format edges or --graph-format adjacency-list"
    )
    # Three numbers at most may well be a link and its weight, so those are read, with a warning.
    is_plain = is_likely and (has_words or max(len(cells) for _, cells in rows) > 3)
    if further and (is_ragged or has_words) and (is_plain or known == len(further)):
        raise InputError(doubt)
    if is_likely:
        table.warnings.append(f"{doubt}. Each line was taken as one link.")


def _is_link(row: Row, rest: LinkRows, width: int) -> bool:
    """Whether the first row is a link, judged by the `rest`.

    Refuses the file if that is unclear.
    """
    line, cells = row
    columns, known = rest.columns, rest.index
    ends = [cells[c] for c in (columns.source, columns.target) if c < len(cells)]
    known_ends = sum(end in known for end in ends)
    if len(cells) in (2, 3) and all(cell.isdecimal() and len(cell) < 12 for cell in cells):
        nodes, *_, links = map(int, cells)
        fits = len(cells) == 2 or cells[0] == cells[1]
        if fits and links == len(rest.sources) and nodes >= len(known) > 2:
            if known_ends < 2 or cells[0] == cells[1] or len(cells) != width:
                return False
            raise rest.table.error(
                line,
                f"{' '.join(cells)!r} may be a link, or the counts of nodes and links; "
                "pass --no-header if it is a link and --header if it is not",
            )
    if known_ends or all(number(end) is not None for end in ends):
        return True
    if len(cells) != width:
        return False
    raise rest.table.error(
        line,
        f"{shortened(' | '.join(cells))!r} may be a header, or a link between two nodes that "
        "have no others; pass --header or --no-header",
    )


def _add_links_that_look_like_comments(table: Table, links: LinkRows) -> None:
    """A line that begins with "#python" is a link if "#python" is a node."""
    known, last_end = links.index, max(links.columns.source, links.columns.target)
    while found := [
        (line, cells)
        for line, cells in table.comments
        if cells[0] in known and len(cells) > last_end
    ]:
        links.add(found)
        lines = {line for line, _ in found}
        table.comments = [row for row in table.comments if row[0] not in lines]
