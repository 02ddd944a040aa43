"""The one table of what works together. Whatever it does not allow is refused, by name.

A *feature* is a part of a scenario that some tool, or some other feature, may not cope with. The
table also makes the page docs/combinations.md, and lists the layers in the order of the stack.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, takewhile

from agents.block import Block
from agents.checksum import Checksum
from agents.layer import Layer
from agents.protocol import Protocol
from agents.reliable import Reliable
from agents.traits import traits_of
from simnet.errors import InputError
from simnet.keys import KEYS, option_of
from simnet.scenario.model import Scenario, keys_in_use
from simnet.scenario.topology import is_family


@dataclass(frozen=True)
class Tool:
    """A command that takes fewer features than `run` does."""

    title: str
    #: What it needs, and what to do otherwise.
    needs: str


TOOLS = {
    "sweep": Tool("a sweep", "it runs many trials at once; use `simnet run`"),
    "shrink": Tool("shrink", "it must be able to script every fault; use `simnet verify`"),
    "vectors": Tool(
        "test vectors",
        "a program's lines have no word for it; write the frames to a .csv file instead",
    ),
    "audit": Tool(
        "audit",
        "it holds every node to one protocol, on fixed links with no delay, and runs no program; "
        "leave that out, or check a simulated run with `simnet verify`",
    ),
    "play": Tool(
        "the live page",
        "it must run the scenario again after any edit; leave that out, or use `simnet view`",
    ),
}
_EVERY_TOOL = " ".join(TOOLS)


@dataclass(frozen=True)
class Feature:
    """A row of the table."""

    name: str
    #: The tools that take it, with spaces between them.
    tools: str
    #: The rows above it that it works with, with spaces between them. None means every row.
    beside: str | None
    #: Why it works with no others, and what to do.
    needs: str = ""
    #: The keys that switch it on, if those are not just its name.
    keys: tuple[str, ...] = ()
    #: The keys that adjust it, and mean nothing without it.
    further_keys: tuple[str, ...] = ()
    #: For a feature that no key stands for: its title, and whether a scenario has it.
    title: str = ""
    is_in: Callable[[Scenario, type[Protocol]], object] | None = None
    layer: type[Layer] | None = None

    def allows(self, above: "Feature") -> bool:
        return self.beside is None or above.beside is None or above.name in self.beside.split()


def _has_own_mixing(scenario: Scenario, _: type[Protocol]) -> bool:
    return is_family(scenario.mixing) or not isinstance(scenario.mixing, str | None)


_LINKS, _NODES = "delay schedule link_up", "roles programs devices"

# fmt: off
FEATURES = (
    Feature("delay", "sweep shrink vectors play", ""),
    Feature("schedule", "sweep shrink vectors", "delay"),
    Feature("link_up", "sweep shrink vectors play", "delay schedule",
            keys=("link_up", "edge_up", "activation")),

    Feature("roles", "sweep shrink vectors play", _LINKS),
    Feature("programs", "sweep shrink vectors", f"{_LINKS} roles"),
    Feature("devices", "shrink vectors", f"{_LINKS} roles programs"),
    Feature("own_code", _EVERY_TOOL, _NODES,
            "its erasure code needs links that always exist and hold no frame back; use --loss or "
            "--deadline instead, or --protocol push-sum",
            title="coded-push-sum", is_in=lambda _, protocol: traits_of(protocol).has_code),

    # The layers, from the one next to the protocol to the one next to the links.
    Feature("reliable", _EVERY_TOOL, _NODES,
            "it needs links that always exist and hold no frame back, and a protocol with no "
            "erasure code built in; pass --no-reliable, or leave the other out",
            further_keys=("iterations", "data_bits"), layer=Reliable),
    Feature("checksum", _EVERY_TOOL, f"{_LINKS} {_NODES} own_code reliable", layer=Checksum),
    Feature("block", _EVERY_TOOL, f"{_NODES} checksum",
            "it needs links that always exist and hold no frame back, and frames that no other "
            "code has spread over rounds; leave one of the two out",
            further_keys=("iterations",), layer=Block),

    Feature("medium", "sweep shrink vectors audit",
            f"{_LINKS} {_NODES} own_code reliable checksum block"),
    Feature("down", _EVERY_TOOL, f"{_LINKS} {_NODES} checksum block medium",
            "a node that starts afresh has lost its place in the erasure code's stream of bits; "
            "use --protocol flood, with --block for narrow frames",
            keys=("down", "crash"), further_keys=("recover", "announce_down")),
    Feature("wake", "sweep shrink vectors play", f"{_LINKS} {_NODES} medium down",
            "a layer or a code must be run in every round; leave one of the two out"),
    Feature("acknowledge", "sweep shrink vectors play", f"schedule link_up {_NODES} medium down",
            "its bit must come back in the round in which the protocol's frame is sent, and say "
            "whether the protocol got that frame; leave one of the two out"),
    Feature("period", _EVERY_TOOL, None),
    Feature("precision", _EVERY_TOOL, None),
    Feature("own_layers", _EVERY_TOOL, None),

    Feature("target", "sweep shrink vectors audit", None, title="a target that is a function",
            is_in=lambda scenario, _: is_family(scenario.target)),
    Feature("mixing", "sweep shrink vectors audit", None, title="mixing weights of your own",
            is_in=_has_own_mixing),
    Feature("criterion", "sweep shrink vectors audit", None, title="a tolerance on a criterion",
            is_in=lambda scenario, _: scenario.criterion and scenario.tolerance),
)
# fmt: on

LAYERS = [feature for feature in FEATURES if feature.layer]
#: The keys that size the layers. A comparison may give each protocol its own.
LAYER_KEYS = {"budget", *(key for row in LAYERS for key in (row.name, *row.further_keys))}
#: Every tool takes the keys before `checksum`, unless a row says otherwise. Later keys need rows.
_KNOWN_KEYS = {
    *takewhile("checksum".__ne__, KEYS),
    *(key for row in FEATURES for key in (row.name, *row.keys, *row.further_keys)),
}


def features_in(scenario: Scenario, protocol: type[Protocol]) -> list[tuple[Feature, str]]:
    """The rows that the scenario uses, each with what a message calls it.

    A key that the table has not heard of makes a row that works with nothing.
    """
    used = {key for key in keys_in_use(scenario) if not _is_empty_table(getattr(scenario, key))}
    unknown = [
        Feature(key, "", "", "simnet/scenario/features.py has no row for it")
        for key in sorted(used & (KEYS.keys() - _KNOWN_KEYS))
    ]
    found = []
    for row in (*FEATURES, *unknown):
        if row.is_in is None:
            if keys := [key for key in row.keys or [row.name] if key in used]:
                found.append((row, f"--{option_of(keys[0])}"))
        elif row.is_in(scenario, protocol):
            found.append((row, row.title))
    return found


def _is_empty_table(setting: object) -> bool:
    return isinstance(setting, dict) and not setting


def refuse_bad_pairs(scenario: Scenario, protocol: type[Protocol]) -> None:
    """Raise if the scenario has two features that do not work together."""
    for (above, other), (row, name) in combinations(features_in(scenario, protocol), 2):
        if not row.allows(above):
            reason = row.needs or above.needs or "leave one of the two out"
            raise InputError(f"{name} cannot be used with {other}: {reason}")


def refuse_unless_taken(tool: str, scenario: Scenario, protocol: type[Protocol]) -> None:
    """Raise if the scenario has a feature that this one of the `TOOLS` does not take."""
    for row, name in features_in(scenario, protocol):
        if tool not in row.tools.split():
            raise InputError(f"{TOOLS[tool].title} cannot take {name}: {TOOLS[tool].needs}")


def layers_in(scenario: Scenario) -> list[Feature]:
    """The rows of the scenario's layers, from the top down."""
    return [row for row in LAYERS if getattr(scenario, row.name)]


def switched_off(scenario: Scenario, options: dict[str, object]) -> dict[str, object]:
    """The keys to clear, because they adjust only layers that these options take away."""
    gone = [row for row in layers_in(scenario) if not options.get(row.name, True)]
    kept = [row for row in LAYERS if options.get(row.name, getattr(scenario, row.name))]
    keys = {key for row in gone for key in row.further_keys}
    return dict.fromkeys(keys - {key for row in kept for key in row.further_keys})
