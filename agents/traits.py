"""What a built-in protocol declares about itself, so that general code can ask.

A class says what it tolerates and needs with the decorator `@Traits(...)`, and general code reads
that with `traits_of`. A method makes a promise with `@never_silent` or `@takes_a_dictionary`.

Declarations are kept in this module and not in attributes of the class, because a user's subclass
is free to have attributes of any name.
"""

from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Traits:
    """A protocol's declaration. Use it as a decorator on the class."""

    # These say what kind of protocol it is, so a subclass inherits them.

    #: Whether its job is to balance the weights. Otherwise its job is to find the average.
    only_balances: bool = False
    #: Whether it runs the paper's Algorithm 1, with its γ and its parameters.
    runs_algorithm_1: bool = False
    #: Whether it also runs Algorithm 2, with its α and its quantizer.
    runs_algorithm_2: bool = False
    #: Whether it uses the erasure code itself. Its nodes are then given `node.code`, and must
    #: have `backlog`, the number of bits by which each in-link is behind.
    has_code: bool = False
    #: Whether each node must be given `node.number`.
    needs_numbers: bool = False

    # These were proved or measured for one exact rule, so a subclass does not inherit them.

    #: What it is right under: any of "loss", "schedule", "link_up", "delay", "fixed delay",
    #: "wake" and "down". Weaker kinds of the last two are "brief sleep", and "restart" if every
    #: node that goes down comes back and stays.
    tolerates: tuple[str, ...] = ()
    #: If every node must have as many in-links as out-links, the protocol to use on other graphs.
    if_degrees_differ: str | None = None
    #: Whether `--tune` can pick its parameters.
    is_tunable: bool = False
    #: A `FastProtocol` that gives the same bits, for a protocol that cannot itself be compiled.
    compiled_form: Any = None
    #: Whether `engines/kernels.py` has a loop written for it, for sound links.
    has_tuned_loop: bool = False

    def __call__(self, protocol: type[T]) -> type[T]:
        _DECLARED[protocol] = self
        return protocol


_INHERITED = "only_balances runs_algorithm_1 runs_algorithm_2 has_code needs_numbers".split()
_DECLARED: dict[type | None, Traits] = {None: Traits()}


def declarer_of(protocol: type) -> type | None:
    """The class itself if it declares traits, or else its nearest parent that does, or None."""
    return next((base for base in protocol.__mro__ if base in _DECLARED), None)


def traits_of(protocol: type) -> Traits:
    """What a protocol declares, or else the part that it inherits from a parent."""
    declarer = declarer_of(protocol)
    traits = _DECLARED[declarer]
    if declarer is protocol:
        return traits
    return Traits(**{name: getattr(traits, name) for name in _INHERITED})


def compiled_form_of(protocol: type) -> Any:
    """The class that the fast engine should compile in order to run this protocol."""
    return traits_of(protocol).compiled_form or protocol


def reads_every_arrival(protocol: type) -> bool:
    """Whether it seems to read `inbox.arrivals`, and so misses no frame under a varying delay.

    This one is a guess from the names that its methods use. It is asked only of a user's protocol,
    which declares nothing, and it is asked before any node has run.
    """
    members = (member for base in protocol.__mro__ for member in vars(base).values())
    return any("arrivals" in m.__code__.co_names for m in members if hasattr(m, "__code__"))


class Promise(list[Any]):
    """A decorator that lists the methods which make a promise. Ask with `method in promise`.

    It lists the functions themselves, so a method that overrides or wraps one promises nothing.
    """

    def __call__(self, method: T) -> T:
        self.append(method)
        return method


#: For a `send` that gives every out-link a frame in every round. `Reliable` then needs no bit to
#: say whether a frame follows. That changes its bits, so never add this to a released protocol.
never_silent = Promise()
#: For a `receive` that can do with a plain dictionary when no frame is delayed.
#: A dictionary is quicker to make than an `Inbox`.
takes_a_dictionary = Promise()
#: For an `explain_send` or `explain_receive` that stays true whatever a subclass overrides.
explains_subclasses = Promise()
