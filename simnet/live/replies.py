"""From a request of the page to its reply. Both are plain data, and nothing is kept."""

import re
import zlib
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationError

from agents.invariants import States
from agents.node import ProtocolError
from simnet.engines.driving import Progress
from simnet.errors import InputError, shortened
from simnet.key_types import Span, Table
from simnet.live.challenges import broken_rule, changes_between, goal_in
from simnet.live.drafts import setup_of, text_of, values_of
from simnet.live.edits import AnyEdit, CutOff, Edit, protocols_of, words_for
from simnet.observers.state_json import state_json
from simnet.scenario.model import Scenario
from simnet.scenario.protocols import make_parameters
from simnet.scenario.resolved import Setup
from simnet.viewer.document import html_of
from simnet.viewer.packing import STATUS_NAMES
from simnet.viewer.showing import show_setup

MOST_EDITS = 500
_EDIT = TypeAdapter[Edit](AnyEdit)
_FAILURES = InputError, ProtocolError


class Request(Table):
    """The page `wants` the run, or a file, after the `edits` made so far and the `new` ones.

    To be redrawn soon, it first asks for a run whose snapshots are only those `near` its round.
    """

    wants: Literal["run", "scenario", "page"] = "run"
    near: Span | None = None
    edits: Annotated[list[Any], Field(max_length=MOST_EDITS)] = []
    new: Annotated[list[Any], Field(max_length=MOST_EDITS)] = []


def reply_to(first: Scenario, request: Any, progress: Progress | None = None) -> dict[str, Any]:
    """Apply a request's edits to the draft `first`, and give what it wants.

    The reply has `edits`, which are the old ones and those of the new that could be made. It has
    `problem` if something could not be done. It has `run` and `form` if there is a new run to
    show, and `text` if a file was wanted. An exception from `progress` stops the work.
    """
    try:
        asked = Request.model_validate(request)
    except ValidationError:
        return {"problem": {"text": "The page sent a request that simnet cannot read; reload it."}}
    reply: dict[str, Any] = {"edits": list(asked.edits)}
    try:
        draft, made = edited(first, asked.edits), list[Any]()
        if asked.wants != "run":
            kept = for_saving(first, draft)
            if asked.wants == "page":
                return reply | {"text": html_of(show_setup(setup_of(kept), None, progress))}
            return reply | {"text": text_of(kept)}
        setup = None if asked.new else setup_of(draft)
        for edit in asked.new:
            try:
                if len(asked.edits) + len(made) >= MOST_EDITS:
                    raise InputError(f"{MOST_EDITS} edits are the most; save, and play that file")
                changed = _parsed(edit).applied(draft, first)
                setup, draft = setup_of(changed), changed
                made.append(edit)
            except _FAILURES as error:
                reply["problem"] = _problem(error)
        if setup:
            run = _run(first, draft, setup, progress, asked.near)
            reply |= {"run": run, "form": _form(first, setup), "edits": asked.edits + made}
    except _FAILURES as error:
        reply["problem"] = _problem(error)
    return reply


def edited(first: Scenario, edits: list[Any]) -> Scenario:
    """The draft after these edits."""
    draft = first
    for edit in edits:
        draft = _parsed(edit).applied(draft, first)
    return draft


def for_saving(first: Scenario, draft: Scenario) -> Scenario:
    """The draft, without a lesson or a description that was written for another run."""
    if changes_between(first, draft):
        return draft.replace(lesson=None, description="")
    return draft


def _parsed(edit: Any) -> Edit:
    try:
        return _EDIT.validate_python(edit)
    except ValidationError as error:
        problem = error.errors()[0]
        what = str(problem["loc"][1]) if problem["loc"][1:] else "edit"
        reason = problem["msg"].replace("Input should", "it must").partition(", unable")[0]
        given = shortened(str(problem["input"])) or "empty"
        raise InputError(
            f"the {shortened(what)} cannot be {given}: {shortened(reason, 200)}"
        ) from None


def _problem(error: Exception) -> dict[str, Any]:
    """The error as a sentence. The page has boxes where the command line has options."""
    text = error.args[0] if isinstance(error, InputError) else str(error)
    text = re.sub(r"(?<![\w-])--(?:protocol|set) (?=[\w-]+(?:=|[;,.)]| instead|$))", "", text)
    text = re.sub(r"pass --no-reliable", "switch the erasure code off", text)
    text = re.sub(r"^--down (?=cannot)", "A node that is switched off ", text)
    text = text.replace("used with --reliable:", "used with the erasure code:")
    text = re.sub(r"(?<![\w-])--(budget|rounds|seed|loss)\b", r"the \1", text)
    # A sentence that begins with a label or a protocol's name keeps its spelling.
    text = re.sub(r"^(the|there|this|a|without|cannot) ", lambda lead: lead[0].capitalize(), text)
    unheard = error.unheard if isinstance(error, CutOff) else []
    return {"text": text.rstrip(".") + ".", "nodes": unheard}


def _run(
    first: Scenario, draft: Scenario, setup: Setup, progress: Progress | None, near: Span | None
) -> dict[str, Any]:
    """The viewer's data, with a checksum of each round's states by which to compare two runs."""
    checksums: list[dict[str, int]] = []
    data = show_setup(
        setup, None, progress, lambda states: checksums.append(_checksums(states)), near
    ).plain()
    changes = changes_between(first, draft) if draft.lesson else None
    data |= {"checksums": checksums, "isEdited": bool(changes), "verdict": None}
    if changes is not None and draft.lesson and (challenge := draft.lesson.challenge):
        figures = {name: data["series"][name][-1] for name in ("mse", "imbalance", "bits")}
        if rule := broken_rule(challenge, changes):
            is_met, text = False, rule
        else:
            is_met, text = goal_in(challenge, figures)
        data["verdict"] = {"isMet": is_met, "text": text}
    return data


def _checksums(states: States) -> dict[str, int]:
    """Of the states, and of who is down. Only some runs have a status in their states."""
    down = [label for label, state in states.items() if not state.get("node.up", True)]
    own = {
        label: {name: state[name] for name in state if name not in STATUS_NAMES}
        for label, state in states.items()
    }
    return {"states": zlib.crc32(state_json(own)), "down": zlib.crc32(state_json(down))}


def _form(first: Scenario, setup: Setup) -> dict[str, Any]:
    """What the editor's boxes show."""
    scenario = setup.scenario
    given = make_parameters(setup.protocol_name, setup.protocol, scenario.parameters)
    parameters = []
    for name, words in words_for(setup.protocol).items():
        value = _box_text(getattr(setup.parameters, name))
        box = {"name": name, "words": words, "value": value, "placeholder": ""}
        if getattr(given, name) is None:  # it follows the network, as an empty budget does
            box |= {"value": "", "placeholder": value}
        parameters.append(box)
    return {
        "protocols": list(protocols_of(first)),
        "protocol": setup.protocol_name,
        "parameters": parameters,
        "settings": {
            k: _box_text(getattr(scenario, k)) for k in ("loss", "budget", "seed", "rounds")
        },
        "reliable": scenario.reliable,
        "frameBits": setup.layout.bit_count,
        "bitNames": _bit_names(setup),
        "values": list(values_of(setup).values()) if setup.size is None else None,
        "silent": [entry.node for entry in scenario.silence],
        "faults": [[*dict(entry).values()][:3] for entry in (*scenario.drop, *scenario.corrupt)],
    }


def _box_text(value: Any) -> str:
    """As text, since a seed may be too large for a JavaScript number."""
    if isinstance(value, bool):
        return str(value).lower()
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value)


def _bit_names(setup: Setup) -> list[str]:
    """The fields' names, if each is one bit wide."""
    names = list(setup.layout.widths)
    if len(names) != setup.layout.bit_count:
        return []
    return names
