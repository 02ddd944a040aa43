"""The fast engine: whether it can run a setup, and with which kind of cohort.

The imports inside functions put off loading Numba, which is slow.
"""

import contextlib
from collections.abc import Callable
from functools import cache, partial
from typing import Literal, NamedTuple

from agents.fast_protocol import FastProtocol, writes
from agents.traits import compiled_form_of, declarer_of, traits_of
from channels.faults import FAULTS
from simnet.engines.cohort import Cohort, GivenUpError
from simnet.engines.cohort_engine import CohortEngine
from simnet.errors import InputError
from simnet.keys import KEYS, option_of
from simnet.notices import announce
from simnet.scenario.features import layers_in
from simnet.scenario.metrics import time
from simnet.scenario.model import delays_in, keys_in_use
from simnet.scenario.resolved import Setup

#: A frame's delay is held in 16 bits.
_LONGEST_DELAY = 30_000

_TUNED_KEYS = {name for name, key in KEYS.items() if key.loops == "all"}
#: With any key in use that is not among these, a run needs SimPy.
_COMPILED_KEYS = {name for name, key in KEYS.items() if key.loops} | {
    key for kind in FAULTS if kind.apply_ahead for key in kind.keys + kind.further_keys
}


class EngineChoice(NamedTuple):
    """The engine that will run a setup, and what to tell the user of it."""

    engine: Literal["simpy", "fast"]
    notes: list[str]


def obstacle(setup: Setup) -> str | None:
    """What keeps this setup from the fast engine, if anything does."""
    protocol, scenario = compiled_form_of(setup.protocol), setup.scenario
    if layers := layers_in(scenario):
        return f"--{option_of(layers[0].name)}"
    if not issubclass(protocol, FastProtocol):
        reason = f"{setup.protocol_name}, which is not a simnet.FastProtocol"
        if (parent := declarer_of(protocol)) and compiled_form_of(parent) is not parent:
            reason += (
                f". Its parent {parent.__name__} is fast through a separate compiled form, which "
                "would leave out your changes, and SimPy can be hundreds of times slower. To "
                "compile your rule, write it as a simnet.FastProtocol: copy the one under "
                '"Changing the paper\'s algorithms" in docs/writing-a-protocol.md'
            )
        return reason
    if writes(protocol, "receive"):
        return f"the receive method of {setup.protocol_name}"
    if any(min(most, scenario.rounds) > _LONGEST_DELAY for _, most in delays_in(scenario)):
        return f"a delay above {_LONGEST_DELAY:,} rounds"
    if time in setup.metrics.values():
        return "the metric time"
    if scenario.criterion and scenario.tolerance:
        return "a --tolerance on a --criterion, which Python would compute in every round"
    if unknown := keys_in_use(scenario) - _COMPILED_KEYS:
        return f"--{option_of(min(unknown))}"
    if setup.is_checked:
        return "live checks (--check)"
    return None


def has_tuned_loop(setup: Setup) -> bool:
    """If not, the fast engine runs it on the general loop."""
    # A batch's scenario has lost its functions, so the setup itself is asked for those.
    has_functions = setup.metrics or "values" in setup.functions
    is_plain = keys_in_use(setup.scenario) <= _TUNED_KEYS and not has_functions
    return traits_of(setup.protocol).has_tuned_loop and is_plain


def choose_engine(setup: Setup, asked: str | None, *, is_swept: bool = True) -> EngineChoice:
    """The fast engine if it gives SimPy's results, compiling the protocol to find out.

    If the fast engine is `asked` for and cannot run the setup at all, that is an error.
    """
    if cannot := obstacle(setup):
        if asked == "fast":
            raise refusal(cannot)
        return _simpy(f"the fast one cannot do {cannot}")
    if asked == "simpy":
        return EngineChoice("simpy", ["Engine: simpy, as asked."])
    from simnet.engines.compiling import why_not_compiling

    if cannot := why_not_compiling():
        return _simpy(cannot)
    if has_tuned_loop(setup):
        return EngineChoice("fast", ["Engine: fast."])
    from simnet.engines.general.cross_check import compile_and_check
    from simnet.engines.general.program import CompilerError

    try:
        return EngineChoice("fast", ["Engine: fast.", *compile_and_check(setup, is_swept=is_swept)])
    except CompilerError as error:
        cannot = (
            f"{setup.protocol_name} does not compile: {error}. A round's methods may use numbers, "
            "NumPy arrays, tuples, loops, math, and your own functions and methods that do the "
            "same; anything else belongs in start"
        )
        if asked:
            raise InputError(f"{cannot}. Or use --engine simpy") from None
    except GivenUpError as error:
        cannot = f"{setup.protocol_name} might give other results if compiled: {error}"
    announce(f"Running {setup.protocol_name} in SimPy, which is slower; a note will say why…")
    return _simpy(cannot)


def _simpy(reason: str) -> EngineChoice:
    return EngineChoice("simpy", [f"Engine: simpy, because {reason}."])


def fast_engine(setup: Setup) -> CohortEngine:
    """For a single run of a setup that `choose_engine` has passed."""
    if has_tuned_loop(setup):
        from simnet.engines.tuned import tuned_cohort

        return CohortEngine(
            setup, lambda: tuned_cohort(setup, [setup.scenario.trial], single_run=True)
        )
    from simnet.engines.general.cohort import GeneralCohort
    from simnet.engines.general.starting import Starter

    return CohortEngine(setup, lambda: GeneralCohort(Starter(setup), [setup], single_run=True))


def cohorts_for(setup: Setup, trials: range) -> list[tuple[range, Callable[[], Cohort]]]:
    """For a sweep: the trials in parts, each with a way to make its cohort.

    That raises `GivenUpError` if they are for SimPy, which has the right words for any bad input.
    """
    if has_tuned_loop(setup):
        from simnet.engines.tuned import tuned_cohort

        return [(trials, partial(tuned_cohort, setup, trials))]
    from simnet.engines.general.cohort import GeneralCohort
    from simnet.engines.general.starting import Starter

    starter = cache(lambda: Starter(setup.for_trial(trials[0])))

    def make(numbers: range) -> Cohort:
        try:
            return GeneralCohort(starter(), [*map(setup.for_trial, numbers)])
        except InputError as error:
            raise GivenUpError from error

    parts = [trials]
    with contextlib.suppress(InputError):
        parts = starter().cohorts_of(trials)
    return [(numbers, partial(make, numbers)) for numbers in parts]


def refusal(cannot: str) -> InputError:
    """`cannot` names what the fast engine was asked for and cannot do."""
    return InputError(f"the fast engine cannot do {cannot}; use --engine simpy")
