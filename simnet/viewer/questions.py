"""Finds the answers to a lesson's questions in the rounds that a page shows."""

import math
from itertools import islice
from typing import Any

import numpy as np

from channels.keyed import Stream, key_of, keys_of, mix
from simnet.errors import InputError, suggestion
from simnet.key_types import LessonStep
from simnet.observers.finished_run import FinishedRun
from simnet.viewer.packing import PackedRounds, Snapshot

#: A field of up to this many bits is answered with a button for each value.
_MOST_BITS_AS_BUTTONS = 3


def lesson_of(run: FinishedRun, packed: PackedRounds) -> dict[str, Any] | None:
    """The lesson as the page reads it.

    A step that asks gains its `answer`, or else the `problem` that keeps it from having one.
    """
    lesson = run.scenario.lesson
    if lesson is None:
        return None
    steps = [step.model_dump() | _asked(step, run, packed) for step in lesson.steps]
    return lesson.model_dump() | {"steps": steps}


def refuse_unanswerable(lesson: dict[str, Any], shown: list[int], total: int) -> None:
    """Raise an error for a question with no answer, unless its round was merely left off the page.

    `shown` are the page's rounds and its end, and `total` is the number of rounds in the scenario.
    """
    for number, step in enumerate(lesson["steps"], 1):
        is_left_off = step["round"] < total and not shown[0] <= step["round"] < shown[-1]
        if "problem" in step and not is_left_off:
            raise InputError(f"step {number} of the lesson cannot be answered: {step['problem']}")


def _asked(step: LessonStep, run: FinishedRun, packed: PackedRounds) -> dict[str, Any]:
    if step.question is None or step.node is None:
        return {}
    label = run.network.spelled(step.node)
    try:
        answer = _answer(step, label, packed)
    except InputError as error:
        return {"problem": str(error)}
    question = step.question.replace("{draw}", f"{_draw(run, label, step.round):.3f}")
    return {"node": label, "question": question, "answer": answer}


def _draw(run: FinishedRun, label: str, k: int) -> float:
    """The node's `random.uniform(k)`. A record has no `Setup`, so this repeats `node_keys`."""
    scenario = run.scenario
    trial = key_of(scenario.seed, scenario.graph_index, scenario.trial, "node")
    return Stream(int(mix(keys_of([label]) ^ np.uint64(trial))[0])).uniform(k)


def _answer(step: LessonStep, label: str, packed: PackedRounds) -> dict[str, Any]:
    """The `value` of what the step asks for, whether it `isSent`, and any `choices` to offer."""
    network, rounds, ask = packed.network, packed.series["round"], str(step.ask)
    if label not in network.index:
        raise InputError(f"there is no node {label!r}; {suggestion(label, network.labels)}")
    if not rounds[0] <= step.round < rounds[-1]:
        raise InputError(
            f"it asks about round {step.round}, and only rounds {rounds[0]} to {rounds[-1] - 1} "
            "are shown"
        )
    during, after = islice(packed.snapshots(step.round - rounds[0]), 2)
    frames = [
        during["kinds"][kind]
        for link, kind in zip(network.links, during["frames"], strict=True)
        if kind >= 0 and link[0] == label and step.link in (None, link)
    ]
    fields = [_numbers(frame["fields"]) for frame in frames]
    values = {each[ask] for each in fields if ask in each}
    if len(values) > 1:
        raise InputError(f"node {label} sends another {ask} on each link; give the step a link")
    if values:
        value, choices = values.pop(), _choices(frames[0])
        return {"value": value, "isSent": True, "choices": choices if value in choices else None}
    state = _numbers(_state(after, network.index[label]))
    if ask not in state:
        raise InputError(
            f"in round {step.round}, node {label} neither sends nor holds a number called {ask!r}; "
            + suggestion(ask, set(state).union(*fields))
        )
    return {"value": state[ask], "isSent": False}


def _choices(frame: dict[str, Any]) -> list[int]:
    """The values of a narrow field. A frame tells its width if it has one field, or only bits."""
    width, count = frame["size"], len(frame["fields"])
    if width == count:
        return [0, 1]
    if count == 1 and width <= _MOST_BITS_AS_BUTTONS:
        return list(range(2**width))
    return []


def _state(snapshot: Snapshot, node: int) -> dict[str, Any]:
    drawn = {"estimate": snapshot["estimates"][node], "balance": snapshot["balances"][node]}
    return drawn | dict(snapshot["state"][node])


def _numbers(named: dict[str, Any]) -> dict[str, float]:
    """Those that are finite numbers. A snapshot holds most of a node's state as text."""
    found = {}
    for name, value in named.items():
        try:
            found[name] = float(value)
        except (TypeError, ValueError):
            continue
    return {name: value for name, value in found.items() if math.isfinite(value)}
