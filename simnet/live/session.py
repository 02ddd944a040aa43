"""What lasts from one request of the live page to the next."""

import contextlib
import threading
import traceback
import zlib
from pathlib import Path
from typing import Any

import orjson

from simnet.errors import InputError
from simnet.live.drafts import text_of
from simnet.live.replies import edited, for_saving, reply_to
from simnet.scenario.files import outside_code_in
from simnet.scenario.model import Scenario
from simnet.scenario.setup import resolve
from simnet.scenario.user_code import defining_modules, user_files

MOST_REQUEST_BYTES = 2_000_000


class _Overtaken(BaseException):
    """A newer request has come. It is no `Exception`, so nothing on the way mistakes it for one."""


class Session:
    """Answers the requests of one live page, which may come from several threads."""

    def __init__(self, first: Scenario) -> None:
        self.first = first
        self._edits: list[Any] = []
        # Runs take turns, because importing a user's file changes the state of the process.
        self._turn = threading.Lock()
        #: By page, the number of its latest request for a run.
        self._latest: dict[str, int] = {}
        self._files: set[Path] = set()
        self._find_files()

    @property
    def draft(self) -> Scenario:
        """The scenario of the run that was last shown."""
        with self._turn:
            return for_saving(self.first, edited(self.first, self._edits))

    def edited_text(self) -> str | None:
        """That scenario as a file, if it has any edits. This does not wait for a run under way."""
        if not self._edits:
            return None
        return text_of(for_saving(self.first, edited(self.first, self._edits)))

    def answer(self, message: bytes) -> bytes:
        """The reply to a request. Both are JSON.

        Besides what `reply_to` reads, a request has the name of its `page` and a `number`, which
        tell whether it has been overtaken. It may want just the `version`. Each reply has that: a
        number that changes with the user's code, or null if there is none to follow.
        """
        try:
            if len(message) > MOST_REQUEST_BYTES:
                raise ValueError("the request is too long")
            request = orjson.loads(message)
            page, number = str(request.pop("page", ""))[:40], int(request.pop("number", 0))
        except (ValueError, AttributeError, TypeError):
            request, page, number = None, "", 0
        version = self._version()  # taken first, so that a save during the run is not missed
        if request == {"wants": "version"}:
            return orjson.dumps({"version": version})
        return orjson.dumps(self._reply(request, page, number) | {"version": version})

    def _reply(self, request: Any, page: str, number: int) -> dict[str, Any]:
        if is_run := (request or {}).get("wants", "run") == "run":
            self._latest[page] = max(number, self._latest.get(page, number))

        def stop_if_overtaken(*_: int) -> None:
            if is_run and self._latest[page] > number:
                raise _Overtaken

        try:
            with self._turn:
                stop_if_overtaken()
                reply = reply_to(self.first, request, stop_if_overtaken)
                if "run" in reply:
                    self._edits = reply["edits"]
                self._find_files()
                return reply
        except _Overtaken:
            return {"isOvertaken": True}
        except Exception as error:  # the page waits for a reply, whatever has gone wrong
            traceback.print_exc()
            return {"problem": {"text": f"simnet failed with {type(error).__name__}: {error}"}}

    def _find_files(self) -> None:
        """Add the files that the user's code now imports. While it is broken, the old ones stay."""
        if outside_code_in(self.first):
            with contextlib.suppress(InputError):
                code = resolve(self.first).user_code
                self._files = self._files | {*user_files(defining_modules(*code)).values()}

    def _version(self) -> int | None:
        checksum = 0
        for path in sorted(self._files):
            with contextlib.suppress(OSError):  # an editor may remove a file as it saves
                checksum = zlib.crc32(path.read_bytes(), checksum)
        return checksum if self._files else None
