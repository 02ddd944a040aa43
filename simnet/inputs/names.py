"""What the name of a column or an attribute says about its role."""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Literal

from simnet.network.labels import composed


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_SOURCES = _set("source src from origin sender transmitter presynaptic quelle von")
_TARGETS = _set(
    "target destination dest dst sink tgt trg to receiver recipient postsynaptic ziel nach"
)
_SURE_PAIRS = "node1/node2 nodea/nodeb id1/id2 vertex1/vertex2 ego/alter".split()
#: These often name other things, such as times.
_WEAK_PAIRS = "tx/rx pre/post start/end init/term tail/head parent/child row/col u/v".split()
_PLAIN_AFFIXES = ("", "id", "node", "nodeid", "name", "label")
_MEASURED_AFFIXES = _set(
    "time timestamp ts date day year count port power x y z lat lon lng latitude longitude type "
    "rssi bytes packets value weight"
)
_STRENGTHS = _set(
    "strength weight gewicht pdr prr probability prob deliveryprobability deliveryratio quality "
    "successrate reliability"
)
#: These are strengths unless something else may be.
_AMOUNTS = _set("count value capacity freq")
#: Words that say whether a link is there, or how good it is.
_PRESENCE = _STRENGTHS | _set(
    "connected connectivity linked adj adjacent adjacency exist present presence active alive "
    "enabled available availability reachable reachability lqi lq rssi psr reception delivery "
    "success wt wgt affinity similarity coupling bandwidth throughput"
)
#: Counts, times, distances, levels, groups and negations, as `_stems` leaves them.
_ZERO_IS_ORDINARY = _set(
    "count cnt n num number total packet frame byte message msg retry retrie retransmission "
    "collision attempt call contact t second minute hour week age round step slot lag "
    "meter metre mile snr sinr db gain rating sign level group class category kind layer floor "
    "cluster community color colour label mutual reciprocal symmetric "
    "not no down failed broken blocked dead disabled inactive disconnected missing removed dropped"
)
_QUALIFIERS = _set("link edge arc tie mean avg average packet frame pct percent")
_LOSSES = _set("loss losse per plr drop error err failure fail outage")
_SHARES = _set("rate ratio prob probability p")
_OPPOSITES = (_LOSSES - {"per"}) | _set(
    "lost cost distance dist delay latency duration rtt etx length len km hop ber toll"
)
_TIMES = _set("time timestamp ts date datetime day month year epoch start end")
_ROUNDS = _set("round step slot tick turn iteration iter timestep timeslot runde schritt")
_NUMBERINGS = _set("time id no nr num number index idx")
#: With `_TIMES` and `_ROUNDS`, these make the names of moments.
_MOMENTS = _set("t t0 t1 t2 second minute hour week when begin since onset first starttime tstart")
_WINDOW_ENDS = _set("end stop finish until terminus last endtime tend duration")
_OF_MOMENTS = _set("from to up down on off at of seen contact window unix sim stamp min max")
_TIME_UNITS = _set("s ms us ns sec utc")
_BOOKKEEPING = _set(
    "id key index idx row unnamed channel type directed fontsize penwidth arrowsize minlen"
)
_COORDINATES = [
    _set("x y"),
    _set("x y z"),
    _set("lat lon"),
    _set("lat lng"),
    _set("latitude longitude"),
]
_NODES = _set(
    "node nodeid label id name mote moteid sensor sensorid vertex agent station stationid site "
    "device deviceid host"
)
VALUES = ("value", "values", "reading")

Meaning = Literal["strength", "amount", "loss", "opposite", "other", "unknown"]


def name_key(name: str) -> str:
    """Without its case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", composed(name)).casefold()


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _stems(name: str) -> list[str]:
    """The name's words in lower case, without a plural s."""
    return [re.sub(r"(?<=..[^s])s$", "", word) for word in _words(name)]


def meaning_of(name: str) -> Meaning:
    """What a field of links probably holds, going by its name.

    A "strength" is like pdr, and an "amount" like count. A "loss" is the share of frames lost, and
    an "opposite" is anything else that grows on a worse link, like a delay. "other" is a time, an
    id or the like.
    """
    every = _stems(name)
    outside_brackets = every[: len(_words(re.split(r"[(\[]", name)[0]))]
    core = [word for word in outside_brackets if word not in _QUALIFIERS]
    if len(kind := set(every) - _QUALIFIERS - _SHARES) == 1 and kind <= _LOSSES:
        return "loss"
    if _OPPOSITES.intersection(every) and "free" not in every:
        return "opposite"
    if "".join(core) in _STRENGTHS:
        return "strength"
    if "".join(core) in _AMOUNTS:
        return "amount"
    if every[-2:] == ["quality", "index"]:  # a measurement, and no row number
        return "unknown"
    if is_bookkeeping(name) or every[-1] in _BOOKKEEPING or _TIMES.intersection(every):
        return "other"
    return "unknown"


def zero_means_no_link(name: str) -> bool | None:
    """True for a name of presence or quality, False for a count or the like, and else None."""
    words = set(_stems(name)) - _QUALIFIERS or set(_stems(name))
    if words & _ZERO_IS_ORDINARY or meaning_of(name) in ("loss", "opposite", "other"):
        return False
    is_short = len(words) == 1 and words <= {"w", "p", "q", "up"}
    if is_short or words & _PRESENCE:
        return True
    return None


def names_round(name: str) -> bool:
    """Whether it is a name such as "round", "time_step" or "Slot no"."""
    words = set(_stems(name)) - _NUMBERINGS
    return len(words) == 1 and words <= _ROUNDS


def may_name_round(name: str) -> bool:
    """Whether it is a name such as "frame", which is a round to some and a count to others."""
    return set(_words(name)) - _NUMBERINGS in ({"frame"}, {"snapshot"}, {"cycle"})


def names_time(name: str) -> bool:
    """Whether it names a moment, as "time" and "first_round" do. "travel_time" names none."""
    words = set(_stems(re.split(r"[(\[]", name)[0])) - _TIME_UNITS - _OF_MOMENTS
    return bool(words) and words <= _TIMES | _ROUNDS | _MOMENTS | _WINDOW_ENDS


def names_window_end(name: str) -> bool:
    """Whether it says how long something lasts, as "until", "last_round" and "duration" do."""
    return names_time(name) and not _WINDOW_ENDS.isdisjoint(_stems(name))


def names_count(name: str) -> bool:
    return "count" in _stems(name)


def is_percentage(name: str) -> bool:
    return "%" in name or not {"pct", "percent"}.isdisjoint(_words(name))


def is_bookkeeping(name: str) -> bool:
    """Whether it names only an id, a row number or a time. "response_time" is a measurement."""
    words = set(_words(name))
    if len(_words(name)) > 1:
        words -= _TIME_UNITS
    return _words(name)[-1:] == ["id"] or "unnamed" in words or words <= _TIMES | _BOOKKEEPING


def may_hold_nodes(name: str | None) -> bool:
    """Whether an edge list's column of this name could be one of the ends.

    A bare "id" numbers the links, but "mote id" may be one of their ends.
    """
    return name is None or meaning_of(re.sub(r"(?i)(?<=\w)[ _]?id$", "", name)) == "unknown"


def names_node(name: str) -> bool:
    """Whether it is a usual name for a column of labels, such as "node" or "sensor"."""
    return name_key(name) in _NODES


def coordinates_in(header: Sequence[str]) -> set[int]:
    """The columns that together make a position, such as x and y."""
    keys = [name_key(name) for name in header]
    found = {key for pair in _COORDINATES if pair <= set(keys) for key in pair}
    return {column for column, key in enumerate(keys) if key in found}


def end_of(name: str) -> Literal["source", "target"] | None:
    """Which end of a link a name speaks of, if of just one."""
    words = set(_words(name))
    is_source, is_target = bool(words & {*_SOURCES, "tx"}), bool(words & {*_TARGETS, "rx"})
    if is_source == is_target or words & _MEASURED_AFFIXES:
        return None
    return "source" if is_source else "target"


def end_pairs(header: Sequence[str]) -> Iterator[tuple[int, str, int, int]]:
    """Pairs of columns named like ends, as (doubt, the text that both share, source, target).

    Doubt is 0 for plain names such as src and dst, and 2 for weak ones such as start and end. It is
    one more if the names share a further word, as src_mac and dst_mac do.
    """
    keys = [name_key(name) for name in header]
    kinds = [(0, source, _TARGETS) for source in _SOURCES]
    for doubt, pairs in ((0, _SURE_PAIRS), (2, _WEAK_PAIRS)):
        kinds += [(doubt, pair.split("/")[0], _set(pair.split("/")[1])) for pair in pairs]
    for (column, key), (doubt, source, targets) in product(enumerate(keys[:100]), kinds):
        if source not in key:
            continue
        before, after = key.removesuffix(source), key.removeprefix(source)
        for target in targets:
            for affix, other in {(after, target + after), (before, before + target)}:
                is_apt = affix != key and affix not in _MEASURED_AFFIXES and not affix.isdecimal()
                if is_apt and other in keys:
                    affix_doubt = 0 if affix in _PLAIN_AFFIXES else 1
                    yield doubt + affix_doubt, affix, column, keys.index(other)


def plainness(affix: str) -> int:
    """A rank that prefers source_id to source_name. Either would give the same links."""
    return _PLAIN_AFFIXES.index(affix) if affix in _PLAIN_AFFIXES else 0
