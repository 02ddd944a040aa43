"""`simnet.view`."""

import os
from typing import Any

from simnet.api.page import Page
from simnet.api.result import Result
from simnet.api.running import setup_for
from simnet.engines.driving import Progress
from simnet.errors import InputError
from simnet.output_folder import results_in
from simnet.records.folder import SUMMARY
from simnet.viewer.questions import refuse_unanswerable
from simnet.viewer.showing import show_record, show_run, show_setup

#: Settings that leave a lesson's run as its text describes it.
_COSMETIC = {"description", "engine", "positions"}


def view(
    source: Any = None,
    /,
    *,
    rounds: int | tuple[int, int] | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Page:
    """Return a `Page` on which to watch a run, frame by frame.

    Args:
        source: A run record, a `Result`, or anything that `run` takes.
        rounds: How many rounds to show from the start, or a pair of the first and the last. The
            default is all of them.
        progress: A function that is called now and then with the rounds done and the rounds in all.
        settings: Scenario keys, as for `run`. A finished run takes only `positions`, and its
            `protocol`, `roles`, `programs`, `devices` and `medium` again.

    A logged record of your own protocol is shown from its log alone, without running your code.
    Pass that code as `protocol` to have it replayed.

    Raises `InputError` if there are more than 500 nodes, or too many rounds for one page, or if a
    step of a lesson asks for something that its run does not have.

    >>> simnet.view("paper", rounds=(10, 30)).save("paper.html")
    """
    is_record = isinstance(source, str | os.PathLike) and (results_in(source) / SUMMARY).is_file()
    if not (is_record or isinstance(source, Result)):
        setup = setup_for(source, settings | {"engine": "simpy"})
        show = show_setup(setup, rounds, progress)
        show.inputs.append(source)
        if lesson := show.about["lesson"]:
            # A question need not suit another run than its own. There the step just says so.
            show.about["isEdited"] = "lesson" not in settings and not settings.keys() <= _COSMETIC
            if not show.about["isEdited"]:
                refuse_unanswerable(lesson, show.rounds.series["round"], setup.scenario.rounds)
        return Page(show)
    if settings.keys() - {"protocol", "positions", "roles", "programs", "devices", "medium"}:
        raise InputError("a finished run is shown as it was; to change it, `simnet run` it first")
    if is_record:
        return Page(show_record(results_in(source), rounds, progress, **settings))
    return Page(show_run(source._run, rounds, progress, **settings))
