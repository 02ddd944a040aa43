"""Every scenario key, declared once.

From this table come the fields of `Scenario` and its help, the command line's options, the way
that errors are worded in Python, the keys that the fast engine runs, and the table in the
reference. It imports nothing heavy, so that `simnet --help` stays quick: the types are kept as
text until `scenario.model` looks them up in `key_types`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from agents import PROTOCOLS

if TYPE_CHECKING:
    from simnet import key_types as types


@dataclass(frozen=True)
class Key:
    """All that is known of one key but its name and its type."""

    group: str
    default: Any
    #: What stands for the option's value in `--help`, or "" for a switch. None means no option.
    placeholder: str | None
    #: One line, for `--help`.
    about: str
    #: Further sentences, for the reference and for `help(Scenario)`.
    more: str = ""
    #: The page of the manual that says most about it.
    page: str = ""
    #: What happens by default, if the default value does not show that.
    unset: str = ""
    #: The option, if that is not the key with dashes.
    option: str = ""
    #: Whether the option may be given several times.
    repeats: bool = False
    #: Whether a switch has a `--no-` form too.
    negatable: bool = False
    #: Whether its values are plain words, as in `--engine simpy`.
    takes_words: bool = False
    #: Whether one link may have a value of its own, under `link`.
    per_link: bool = False
    #: Whether it acts as the graph and the values are read or repaired. A record stores those as
    #: they came out, so it leaves the key out, or a replay would apply it twice.
    shapes_inputs: bool = False
    #: The compiled loops that run it: "all", or the "general" one alone. With None it needs SimPy,
    #: unless it belongs to a fault that has a compiled form.
    loops: Literal["all", "general"] | None = None

    @property
    def description(self) -> str:
        """All that there is to say, for the reference and for `help(Scenario)`."""
        on_links = "One link can have its own, under `link`." if self.per_link else ""
        return " ".join(filter(None, (self.about, self.more, on_links)))

    @property
    def default_text(self) -> str:
        """The default for people, or "" if it is simply off or empty."""
        if self.unset:
            return self.unset
        return str(self.default) if self.default else ""


def _group(title: str, **common: Any) -> Any:
    """A way to declare keys in this group, each with a default, a placeholder and a description."""
    return lambda *given, **named: Key(title, *given, **common | named)


# The groups, in the order in which `--help` and the reference show them.
GROUPS = (
    "Start here",
    "Lossy links, and layers that mend them",
    "Other faults",
    "Nodes that fail, sleep and share the air",
    "Timing and changing links",
    "Repairing and placing a network",
    "Experiments and replays",
    "Other things as nodes",
    "Only if a file is misread",
    "Only in a file or in Python",
)
_basic, _lossy = _group(GROUPS[0]), _group(GROUPS[1], page="lossy-links.md")
_fault = _group(GROUPS[2], page="debugging.md#link-faults")
_harsh = _group(GROUPS[3], page="harsh-networks.md")
_timing = _group(GROUPS[4], page="model.md")
_repair = _group(GROUPS[5], page="files.md#repairs", shapes_inputs=True, loops="all")
_study = _group(GROUPS[6], page="experiments.md")
_other = _group(GROUPS[7], page="programs.md")
_reading = _group(GROUPS[8], page="files.md", shapes_inputs=True, loops="all")
_stored = _group(GROUPS[9], loops="all")


# fmt: off
class Keys:
    """The keys. Do not reorder them: a stored sweep is recognised by its keys in this order."""

    format: Literal[1] = _stored(1, None, "The version of the file's format.")
    description: str = _stored("", None, "A line that `simnet scenarios` and the viewer show.")
    lesson: types.Lesson | None = _stored(
        None, None, "Text that the viewer shows at given rounds.",
        page="teaching.md#your-own-lesson")

    graph: Any = _basic(
        None, "FILE",
        "A file, FILE.py:function, or ring:N, complete:N, ring-chords:N,P, random:N,P, "
        "geometric:N,RADIUS, grid:R,C, torus:R,C, exponential:N or star:N.",
        "It may also be a list of `[source, target]`, a NetworkX graph, a NumPy or SciPy matrix, "
        "a pandas table, or a function `(rng, **arguments)`.", page="files.md#graphs", loops="all")
    graph_arguments: dict[str, Any] = _study(
        {}, "KEY=VALUE", "The arguments of the graph's function.",
        option="graph-argument", repeats=True, loops="all")
    redraw: bool = _study(
        False, "", "Draw a random graph again until it is strongly connected.",
        "It gives up after 1,000 draws.", shapes_inputs=True, loops="all")
    schedule: Any = _timing(
        None, "GRAPH",
        "Graphs that take turns, one in each round, or one table with a column of rounds.",
        "They replace the graph. Together their links must make a strongly connected network.",
        page="files.md#schedules",
        repeats=True, loops="general")
    graph_format: str | None = _reading(
        None, "NAME", "The file's format: edges, matrix, or a format's name.", takes_words=True)
    columns: tuple[types.Label, ...] | None = _reading(
        None, "A,B[,C]", "The columns of source, target and strength.",
        "Give names, or numbers from 1.")
    header: bool | None = _reading(
        None, "", "Whether the graph's file begins with a row of names.", negatable=True)
    transpose: bool = _reading(False, "", "Reverse every link.")
    encoding: str | None = _reading(None, "NAME", "The files' encoding, such as cp1251.")
    sheet: types.Label | None = _reading(
        None, "NAME", "The sheet of a workbook, or the variable of a file, that holds the graph.")
    node_labels: str | None = _reading(
        None, "id|NAME", "Name nodes by id or by this attribute.", takes_words=True)
    strength: types.Label | None = _reading(
        None, "NAME", "The column or attribute that holds the links' strengths, or none.",
        takes_words=True)
    repeats: Literal["max", "mean", "min", "last"] | None = _reading(
        None, "HOW", "The strength of a repeated link: max, mean, min or last.",
        unset="max", takes_words=True)
    undirected: bool = _repair(False, "", "Take each link as two, one each way.")
    positions: Any = _repair(
        None, "FILE", "Nodes' x and y, or longitude and latitude.",
        "It may also be a table by label.", unset="the graph's own", page="files.md#positions")
    values: Any = _basic(
        None, "FILE", "What each node starts with: a file or FILE.py:function.",
        "Each value is a number or a vector. They may also be a table by label, a sequence, an "
        "N×d array, or a function `(rng, labels)`.",
        unset="uniform on the range", page="files.md#values", loops="all")
    node_column: types.Label | None = _reading(
        None, "NAME", "The column of the values' file that names the nodes.")
    value_sheet: types.Label | None = _reading(None, "NAME", "The values' sheet in a workbook.")
    value_column: Any = _reading(
        None, "NAME", "The column that holds the values. Name several for vectors.", repeats=True)
    min_strength: types.Real | None = _repair(None, "X", "Drop links weaker than this.")
    drop_unvalued: bool = _repair(False, "", "Drop nodes whose value is absent, empty or NA.")
    largest_component: bool = _repair(False, "", "Keep the largest strongly connected part.")

    data: Any = _study(
        None, "FILE", "What each node alone knows: JSON, or FILE.py:function.",
        "For each node it is a number, an array or a table of those. It may also be a table by "
        "label, or a function `(rng, labels)` or `(rng, labels, graph)`.", loops="all")
    target: Any = _study(
        None, "X[,Y…]", "What the MSE is measured against, or FILE.py:function.",
        "One number stands for every coordinate. A function takes `(values, data)`: an array and "
        "a dictionary, both in the order of the labels.", unset="the average", loops="general")
    metrics: dict[str, Any] = _study(
        {}, "NAME",
        "A further quantity to measure: max-error, spread, transmissions, broadcast-bits, time or "
        "FILE.py:function.",
        "It may also be a table from names to functions of `now`.",
        option="metric", repeats=True, loops="general")

    protocol: Any = _basic(
        "consensus", "NAME", f"{', '.join(PROTOCOLS)} or FILE.py:Class.",
        "It may also be `module:Class`, or a class.",
        page="real-networks.md#which-protocol", takes_words=True, loops="all")
    parameters: dict[str, Any] = _basic(
        {}, "KEY=VALUE", "The protocol's parameters, such as hold or alpha_scale.",
        "If you run a scenario file with another protocol, the file's parameters are left out.",
        page="model.md#parameters", option="set", repeats=True, loops="all")
    tune: bool = _basic(
        False, "", "Pick the paper's parameters to suit the network.",
        page="real-networks.md#tuning", loops="all")
    range: tuple[types.Real, types.Real] | None = _basic(
        None, "LO HI", "The quantizer's lowest and highest level.",
        unset="0 to 1, or the values' extremes", loops="all")
    rounds: types.Count = _basic(1000, "K", "How many rounds to run.", loops="all")
    tolerance: types.Positive | None = _basic(
        None, "E", "Stop once the MSE is below this.",
        "A protocol without estimates stops once its imbalance is.", loops="all")
    seed: types.Count = _basic(
        0, "S", "Fixes every random draw, so that a run repeats.", unset="0", loops="all")
    graph_index: types.Count = _study(
        0, "G", "Which of a sweep's graphs to run.", unset="0", page="sweeps.md", loops="all")
    trial: types.Count = _study(
        0, "T", "Which of a sweep's trials to run.", unset="0", page="sweeps.md", loops="all")
    engine: Literal["simpy", "fast"] = _basic(
        "simpy", "simpy|fast", "What runs the rounds. fast compiles the protocol, if that is safe.",
        "With `jitter`, the fast engine may leave the summary's `time` null.",
        unset="simpy, but a sweep chooses", page="sweeps.md", takes_words=True, loops="all")

    budget: types.Count | None = _lossy(
        None, "BITS", "The most bits that a link carries in a round.",
        unset="the protocol's frame", per_link=True, loops="all")
    default_budget: types.Count | None = _stored(
        None, None, "simnet writes this in a record. You need never set it.",
        "If simnet chose the budget, this repeats it. If you gave the budget, this is 0. So when "
        "you run the record with another protocol, simnet knows whether to choose again.")
    reliable: bool = _lossy(
        False, "", "Wrap the protocol in the erasure code. It gets its lossless result, later.",
        negatable=True)
    data_bits: types.PositiveCount | None = _lossy(
        None, "R", "How many bits of the budget are data. The rest are parity.",
        unset="to suit the loss")
    iterations: types.Count | None = _lossy(
        None, "K", "Under reliable or block, stop after this many of the protocol's own rounds.")
    rate: types.Rate | None = _timing(
        None, "BPS", "How many bits a link carries in a second.", unset="unlimited",
        per_link=True, loops="all")
    latency: types.Seconds = _timing(
        0.001, "S", "The seconds that a frame takes to cross a link.", per_link=True, loops="all")
    jitter: types.Seconds = _timing(
        0.0, "S", "Each frame takes up to this many seconds more, at random.",
        per_link=True, loops="all")
    delay: types.DelaySpan | None = _timing(
        None, "K|A:B", "Frames arrive K rounds later, or A to B at random.",
        per_link=True, loops="general")
    link_up: types.PositiveProbability | None = _timing(
        None, "P", "Each link exists in each round with this chance.", loops="general")
    deadline: types.Seconds | None = _timing(
        None, "S", "A frame that takes more seconds than this is late, and is ignored.",
        loops="general")
    loss: types.Probability = _lossy(
        0.0, "P", "Lose each frame with this probability.", per_link=True)
    loss_from_strength: bool = _lossy(
        False, "", "Take each link's strength as its chance to deliver a frame.")
    flip: types.Probability = _fault(
        0.0, "P", "Invert each bit with this probability.", per_link=True)
    burst_start: types.Probability = _fault(
        0.0, "P", "The chance in a round that a burst of loss begins.",
        "This is the Gilbert-Elliott model.", per_link=True)
    burst_end: types.Probability = _fault(
        0.25, "P", "The chance in a round that a burst ends.", per_link=True, loops="all")
    burst_loss: types.Probability = _fault(
        1.0, "P", "The chance of loss during a burst.", per_link=True, loops="all")
    link: tuple[Any, ...] = _stored(
        (), None, "Settings for single links, as a list of `{source, target, …}`.",
        "The keys that it takes are marked \"One link can have its own\".")
    outage: tuple[types.Outage, ...] = _fault(
        (), "SRC,DST,A:B", "A link is down from round A to round B.",
        "It is a list of `{source, target, rounds}`.", repeats=True)
    silence: tuple[types.Silence, ...] = _fault(
        (), "NODE,A:B", "Nothing that a node sends gets out from round A to round B.",
        "It is a list of `{node, rounds}`.", repeats=True)
    drop: tuple[types.Drop, ...] = _fault(
        (), "SRC,DST,K", "Lose one link's frame of round K.",
        "It is a list of `{source, target, round}`.", repeats=True)
    corrupt: tuple[types.Corruption, ...] = _fault(
        (), "SRC,DST,K,BIT", "Invert one bit of one link's frame of round K. The first is bit 0.",
        "It is a list of `{source, target, round, bit}`.", repeats=True)

    roles: dict[types.Label, types.Role] = _other(
        {}, "NODE=PROTOCOL", "That node runs another protocol, as in 9=liar.py:Liar,size=3.",
        "It is a table from labels to protocols, or to pairs of a protocol and its parameters.",
        option="role", repeats=True)
    programs: dict[types.Label, types.Command] = _other(
        {}, "NODE=COMMAND", "That node is an outside program. The node * is every node.",
        "It is a table from labels to commands.", option="program", repeats=True)
    devices: dict[types.Label, types.Command] = _other(
        {}, "NODE=PORT[@BAUD]", "That node is a device on a serial port.",
        "It is a table from labels to ports. The baud rate is 115200 unless it is given.",
        option="device", repeats=True)
    program_timeout: types.Timeout = _other(
        10.0, "S", "Seconds that a program or a device may take to answer.", loops="all")

    edge_up: types.PositiveProbability | None = _timing(
        None, "P", "The two links between a pair of nodes exist together with this chance.",
        loops="general")
    activation: Literal["edge", "node"] | None = _timing(
        None, "edge|node", "In each round only one random pair, or one node, has its links.",
        takes_words=True, loops="general")
    mixing: Any = _study(
        None, "RULE", "A weight for each link: metropolis, strength or FILE.py:function.",
        "A function takes the NetworkX graph. It returns a table from `(source, target)` to a "
        "weight, and such a table may also be given itself.",
        page="experiments.md#mixing-weights", takes_words=True, loops="general")
    allow_disconnected: bool = _study(
        False, "", "Run a graph that is not strongly connected.",
        page="experiments.md#leaders-and-separate-parts", loops="general")
    criterion: str | None = _study(
        None, "NAME", "The metric that takes the MSE's place.",
        "It does so in `tolerance`, `compare`, warnings and the default plot.",
        page="experiments.md#judging-by-your-own-metric", takes_words=True, loops="general")

    separator: types.Separator | None = _reading(
        None, "CHAR", "What separates a table's columns: a character, space or tab.",
        unset="the one that fits best", takes_words=True)

    checksum: types.ChecksumWidth = _lossy(
        0, "BITS", "Add a CRC of 4, 8, 16 or 32 bits. A frame that fails it counts as lost.",
        "Its bits count in the budget. 0 means none.", page="lossy-links.md#flipped-bits")
    block: types.Count = _lossy(
        0, "N", "Spread each frame over N rounds, and fill the rest of the budget with parities.",
        "0 means none.", page="lossy-links.md#wide-frames-on-narrow-links")

    down: tuple[types.Downtime, ...] = _harsh(
        (), "NODE,A:B", "A node is off from round A to round B, and then starts afresh.",
        "It is a list of `{node, rounds}`. With `A:` or `rounds = [A]`, the node leaves for good.",
        repeats=True)
    crash: types.Probability = _harsh(
        0.0, "P", "The chance in a round that a node which is up goes down.")
    recover: types.Probability = _harsh(
        0.0, "P", "The chance in a round that a node which has crashed starts afresh.")
    announce_down: bool = _harsh(
        False, "", "Links into a node that is down are absent, so their senders know.")
    wake: types.Wake | None = _harsh(
        None, "P|NODE=P", "The chance that a node is awake in a round. Frames wait for it.",
        "It is one number, or a table by label in which `*` is every node not named.",
        unset="1", repeats=True)
    acknowledge: bool = _harsh(
        False, "", "Tell each sender which links delivered its frame, in inbox.acknowledged.")
    medium: Any = _harsh(
        None, "RULE", "Which frames interfere: collisions, or FILE.py:function.",
        "A function takes `(k, frames, rng)`, and returns the links whose frames are lost.",
        takes_words=True)
    period: types.Seconds = _timing(
        0.0, "S", "A round lasts at least this many seconds, even if nobody sends.",
        page="harsh-networks.md#time-and-airtime")

    precision: types.Precision | None = _other(
        None, "NAME", "The devices' arithmetic: float64, float32, or qN with N fraction bits.",
        "`--check`, `audit`, `diff` and test vectors then allow for its rounding.",
        page="programs.md#other-arithmetic", takes_words=True, loops="all")
    own_layers: bool = _other(
        False, "", "Programs and devices implement the layers themselves.",
        "Their lines then carry the frames on the links.", page="programs.md#layers",
        negatable=True)
# fmt: on


#: By name, in their stored order.
KEYS: dict[str, Key] = {name: getattr(Keys, name) for name in Keys.__annotations__}


def option_of(name: str) -> str:
    """A key's option, without the two dashes."""
    return (name in KEYS and KEYS[name].option) or name.replace("_", "-")


def in_groups() -> list[tuple[str, Key]]:
    """The names and keys, in the order in which people are shown them."""
    return sorted(KEYS.items(), key=lambda pair: GROUPS.index(pair[1].group))
