"""Which of the links' columns or attributes is their strength. One rule serves every format.

A strength of 0 means no link, so the choice decides which links there are. In this order, it is:

1. the field that the user names;
2. a field named like weight or pdr;
3. a field named like count or capacity, or a column with no name;
4. if an option needs strengths, any other numbers that are not a time, a cost or the like;
5. in a table, a column that says which links are there: see `marks_links`.

Users' results depend on these rules, and on what a 0 means under each. Never change them.
"""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from simnet.errors import InputError, counted, some
from simnet.inputs.names import (
    is_percentage,
    meaning_of,
    name_key,
    names_count,
    names_round,
    zero_means_no_link,
)
from simnet.inputs.reading import Hints
from simnet.network.network import Floats

#: Words under these names are an error. Under a name such as "quality" they may be grades.
_ALWAYS_NUMBERS = ("strength", "weight", "pdr", "prr")
#: Of several candidates, the one whose name comes first here is taken.
_PREFERRED = (
    *_ALWAYS_NUMBERS,
    *("probability", "prob", "deliveryprobability", "quality", "count", "value", "capacity"),
)

#: How links are given: as edges with attributes, as a table, or as a table with a row for every
#: pair of nodes. The last is a matrix written out, and only a 0 can say that a link is absent.
Form = Literal["attributes", "table", "all pairs"]


class Field(NamedTuple):
    """A property of links: an attribute, or a column, which may have no name."""

    name: str | None
    column: int | None = None

    def __str__(self) -> str:
        if self.name is None:
            return f"column {(self.column or 0) + 1}"
        return repr(self.name)

    @property
    def option(self) -> str:
        """What names it to --strength or --columns."""
        return self.name or str((self.column or 0) + 1)

    @property
    def is_strength(self) -> bool:
        """Whether its name says so. A column with no name is one by custom."""
        return self.name is None or meaning_of(self.name) in ("strength", "amount")

    @property
    def is_candidate(self) -> bool:
        """Whether it could serve, should an option need strengths."""
        return self.is_strength or meaning_of(self.name or "") == "unknown"


@dataclass
class Measure:
    """A field's number for each link; NaN where it has none."""

    numbers: Floats
    #: The error for the first cell that is no number. It is raised only if the field is chosen.
    complaint: InputError | None = None
    #: Whether such a cell was surely meant as a number.
    is_damaged: bool = False
    #: The error for a number such as 1,200, which matters only if strengths are used.
    doubt: InputError | None = None


@dataclass
class Strengths:
    """The field that was chosen as the strength, if any, and each link's number."""

    field: Field | None
    numbers: Floats | None
    #: What the load line says about them.
    phrase: str
    warnings: list[str]
    #: Whether a link stays though its number is 0 or absent.
    keeps_all: bool = False
    #: The warning to give if a 0 turns out to remove a link.
    on_zeros: str = ""


def wants_no_strength(hints: Hints) -> bool:
    """Whether the user passed --strength none, which makes every row a link."""
    return name_key(hints.strength or "") == "none"


def worth_reading(fields: Sequence[Field], hints: Hints, subject: str) -> list[Field]:
    """The fields that might be the strength, and so must be read as numbers."""
    if hints.strength is not None:
        wanted = name_key(hints.strength) or hints.strength
        found = [field for field in fields if field.name == hints.strength]
        found += [field for field in fields if name_key(field.option) == wanted]
        found += [f for f in fields if f.column is not None and str(f.column + 1) == wanted]
        if not found and not wants_no_strength(hints):
            choices = some([field.option for field in fields], 12)
            remedy = "leave the option out"
            if fields:
                remedy = f"choose from {choices}"
            raise InputError(
                f"the links of {subject} have no {hints.strength!r} for --strength; {remedy}"
            )
        return found[:1]
    if hints.wants_strengths:
        return [field for field in fields if field.is_candidate]
    return [field for field in fields if field.is_strength]


def marks_links(field: Field, measure: Measure, is_alone: bool) -> bool:
    """Whether a column says which links are there: by its name, or if alone, by its 0s and 1s."""
    known = measure.numbers[~np.isnan(measure.numbers)]
    # A stray word matters only where a 0 would remove a link.
    if not known.any() or (measure.complaint and known.all()):
        return False
    if (known < 0).any():  # on a scale such as dBm, 0 is a level like any other
        return False
    by_name = zero_means_no_link(field.option)
    if by_name is not None:
        return by_name
    return is_alone and bool(np.isin(known, (0, 1)).all())


def choose_strengths(
    measures: Mapping[Field, Measure], hints: Hints, subject: str, form: Form
) -> Strengths:
    """Pick the strength by the rule at the top of this file. Refuses a choice that is unclear.

    `measures` holds the fields that were `worth_reading`, or one that `marks_links`. `subject` is
    what messages call the graph.
    """
    numeric = {}
    for field, measure in measures.items():
        has_numbers = not np.isnan(measure.numbers).all()
        must_have = hints.strength is not None or name_key(field.name or "") in _ALWAYS_NUMBERS
        is_clock = field.name is None and not must_have and are_unix_times(measure.numbers)
        is_broken = measure.complaint and (must_have or measure.is_damaged)
        if (has_numbers and not is_clock) or is_broken:
            numeric[field] = measure
    sure = {f: m for f, m in numeric.items() if f.name and meaning_of(f.name) == "strength"}
    if not (candidates := sure or numeric):
        return Strengths(None, None, "", [])
    field, *others = sorted(candidates, key=lambda field: _rank(field, form))
    measure = candidates[field]
    zeros = measure.numbers == 0
    choice_matters = bool(others) and (
        hints.wants_strengths or any((zeros != (numeric[f].numbers == 0)).any() for f in others)
    )
    # By custom, the third column is a strength. Any other unnamed column removes no links if it
    # has a rival, or if it counts up from 0 as a time does.
    is_unsure = field.name is None and field.column != 2
    is_unsure &= choice_matters or (bool(zeros.any()) and counts_up(measure.numbers))
    keeps_all = not hints.wants_strengths and (is_unsure or _has_ordinary_zeros(field, form))
    if choice_matters and not keeps_all and _rank(field, form) > len(_PREFERRED):
        raise InputError(
            f"{subject} has several things that could be the links' strength "
            f"({some(list(candidates), 12)}), where 0 means no link; pick one, as in "
            f"--strength {shlex.quote(field.option)}"
        )
    is_needed = choice_matters or not others
    if problem := (is_needed and measure.complaint) or (hints.wants_strengths and measure.doubt):
        raise problem
    if keeps_all:
        # Its zeros become NaN, because a strength of 0 would remove the link.
        numbers = None if measure.doubt else np.where(zeros, np.nan, measure.numbers)
        strengths = Strengths(field, numbers, f"strength in {field}", [], keeps_all=True)
        strengths.warnings += kept_zeros(field, measure, form)
    elif measure.doubt or measure.complaint:
        # The numbers are unsure and no option needs them. So only the zeros are used, and a
        # record stores no guess.
        numbers = np.where(zeros, 0, np.nan) if zeros.any() else None
        on_zeros = _on_zeros(field, int(zeros.sum()), hints, form)
        return Strengths(None, numbers, "", [], on_zeros=on_zeros)
    else:
        strengths = _as_strengths(field, measure.numbers, hints, subject)
        strengths.on_zeros = _on_zeros(field, int(zeros.sum()), hints, form)
    if choice_matters:
        strengths.warnings.append(
            f"{field} was taken as the strength, though {some(others, 12)} could be too; "
            f"--strength {shlex.quote(field.option)} confirms that, or name another."
        )
    return strengths


def _rank(field: Field, form: Form) -> int:
    """The lowest rank wins: first the usual names, then the third column, then the rest."""
    key = name_key(field.name or "")
    if form == "attributes" and key == "value":  # GML's and D3's word for a weight
        return _PREFERRED.index("count") - 1
    if key in _PREFERRED:
        return _PREFERRED.index(key)
    if field.column == 2:
        return len(_PREFERRED)
    return len(_PREFERRED) + 1


def are_unix_times(numbers: Floats) -> bool:
    """Whether all are as large as the seconds since 1970."""
    return bool((numbers > 5e8).all())


def counts_up(numbers: Floats) -> bool:
    """Whether these are whole numbers that never fall, as times are."""
    return bool((numbers == np.floor(numbers)).all() and (numbers[1:] >= numbers[:-1]).all())


def _has_ordinary_zeros(field: Field, form: Form) -> bool:
    """Whether a 0 leaves the link in place. A declared edge is there even if its count is 0."""
    if meaning_of(field.name or "") != "amount" or form == "all pairs":
        return False
    if form == "attributes":
        return "value" not in name_key(field.option)
    return zero_means_no_link(field.option) is False and not names_count(field.option)


def _on_zeros(field: Field, count: int, hints: Hints, form: Form) -> str:
    """The warning that a field which the user did not name has removed links."""
    would_go_anyway = (hints.min_strength or 0) > 0
    if not count or hints.strength is not None or would_go_anyway:
        return ""
    unit = "edge" if form == "attributes" else "row"
    warning = (
        f"{field} was taken as the strength, and its 0 in {counted(count, unit)} as no link; "
        f"--strength {shlex.quote(field.option)} confirms that, and --strength none keeps every "
        f"{unit}"
    )
    if hints.wants_strengths:
        return f"{warning}, if you leave out the options that need strengths."
    return f"{warning}."


def kept_zeros(field: Field, measure: Measure, form: Form) -> list[str]:
    """A warning if a field's zeros removed no link, though they may have been meant to."""
    if names_round(field.name or ""):
        return []
    is_empty = measure.numbers == 0
    if measure.complaint and not is_empty.any() and zero_means_no_link(field.option):
        return [
            f"{field} holds words, so every row was kept as a link. If some mean no link, "
            "write 0 for those and 1 for the others."
        ]
    if form != "attributes" and not measure.complaint:
        is_empty |= np.isnan(measure.numbers)
    if is_empty.all() or not is_empty.any():
        return []
    rows = counted(int(is_empty.sum()), "edge" if form == "attributes" else "row")
    return [
        f"{field} is 0 or blank in {rows}, which were kept as links. If that means no link, "
        f"pass --strength {shlex.quote(field.option)}."
    ]


def kept_marks(field: Field, measure: Measure, strength: Field | None) -> list[str]:
    """A warning if a field that is not the `strength` has −1 among amounts, or levels in dBm."""
    is_marked = measure.numbers == -1
    others = measure.numbers[~is_marked]
    known = others[~np.isnan(others)]
    if not (is_marked.any() and len(known)) or not (known.min() >= 0 or known.max() < -10):
        return []
    remedy = "delete each such row"
    if strength is None and field.is_candidate and (others > 0).all():
        remedy = f"pass --strength {shlex.quote(field.option)} --min-strength 0"
    return [
        f"{field} is -1 in {counted(int(is_marked.sum()), 'row')}, which were kept as links. If "
        f"that means no link, {remedy}."
    ]


def _as_strengths(field: Field, numbers: Floats, hints: Hints, subject: str) -> Strengths:
    """The chosen field's numbers as strengths. A loss becomes 1 − loss."""
    meaning, warnings = meaning_of(field.option), []
    is_share = not ((numbers < 0) | (numbers > 1)).any()
    if meaning == "loss" and is_percentage(field.option):
        if is_share:  # a cell such as 5% is a share already, so 0.05 could be either
            raise InputError(
                f"{field} may hold percentages or shares; name it loss, and write shares"
            )
        return Strengths(field, 1 - numbers / 100, f"strength is 1 − {field} / 100", [])
    if meaning == "loss" and is_share:
        return Strengths(field, 1 - numbers, f"strength is 1 − {field}", [])
    if meaning in ("loss", "opposite"):
        worse = f"{field} is greater on a worse link"
        if (numbers == 0).any():
            raise InputError(
                f"{worse}, and as a strength its 0 would mean no link; add a column of strengths"
            )
        warnings.append(f"{worse}, but it is taken as a strength, as asked.")
    is_guess = field.name is None and hints.strength is None
    if is_guess and not is_share and (numbers == 0).any() and counts_up(numbers):
        raise InputError(
            f"{field} of {subject} counts up from 0, as a time does, and a strength of 0 would "
            f"mean no link; pass --strength {field.option} if it is a strength, and "
            "--columns SOURCE,TARGET if not"
        )
    return Strengths(field, numbers, f"strength in {field}", warnings)


def ignored_phrase(fields: Sequence[Field], chosen: Field | None) -> list[str]:
    """The load line's phrase for the fields that were not used, if there are any."""
    ignored = [field for field in fields if field != chosen]
    if not ignored:
        return []
    return [f"ignored {some(ignored, 30)}"]


def refuse_named_strength(hints: Hints, subject: object) -> None:
    """Refuse --strength for a matrix, which has no fields to choose from."""
    if hints.strength is not None:
        raise InputError(f"the strengths of {subject} are its entries; leave --strength out")
