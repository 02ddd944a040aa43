"""Where a function's arrays come from and where they go, as `elementwise` needs to know."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from numba.core import ir

from simnet.engines.general.safe_list import spelled
from simnet.engines.general.steps import CONSTANT, CONVERT, PICK, Listing, Step

#: Steps that change no array, beside the elementwise ones and those on numbers alone.
_READING = (CONVERT, PICK, CONSTANT, "getitem", "len")


class Flow:
    """The steps of one function, by the values that they make and use.

    When the steps were listed, each variable was set in one place, or else was a CONVERT of several
    others where branches or the turns of a loop meet.
    """

    def __init__(
        self, listing: Listing, blocks: Mapping[int, Any], is_elementwise: Callable[[Step], bool]
    ) -> None:
        self._listing, self._is_elementwise = listing, is_elementwise
        self._makers: dict[Any, list[Step]] = defaultdict(list)
        self._users: dict[Any, list[Step]] = defaultdict(list)
        self._steps = {id(step.statement): step for step in listing.steps}
        for step in listing.steps:
            self._makers[step.result.key].append(step)
            for operand in step.operands:
                self._users[operand.key].append(step)
        #: By statement, its block's statements and its place among them.
        self._positions = {
            id(each): (block.body, i)
            for block in blocks.values()
            for i, each in enumerate(block.body)
        }

    def place_of(self, key: Any) -> Any:
        """The leaf that this variable was read from, if it surely was. Otherwise None."""
        while key and key[0] is self._listing:
            match self._makers[key]:
                case [step] if step.name == CONVERT and len(step.operands) == 1:
                    key = step.operands[0].key
                case [step] if step.is_in_place:
                    key = step.operands[0].key
                case _:
                    return None
        is_place = key and isinstance(key[0], str)
        return key if is_place else None

    def can_wait(self, step: Step) -> bool:
        """Whether the one step that uses this result can as well compute it, in its own loop."""
        body, first = self._positions[id(step.statement)]
        match self._users[step.result.key]:
            case [user] if self._is_elementwise(user) and not step.is_in_place:
                other, last = self._positions[id(user.statement)]
                is_changed = user.is_in_place and user.operands[0].key == step.result.key
                between = body[first + 1 : last]
                return other is body and not is_changed and all(map(self._only_reads, between))
        return False

    def _only_reads(self, statement: Any) -> bool:
        if (step := self._steps.get(id(statement))) is None:
            return isinstance(statement, ir.Del)
        if id(statement) in self._listing.callees or step.is_in_place:
            return False
        return step.name in _READING or self._is_elementwise(step) or step.signature.islower()

    def is_local(self, step: Step, *, is_stage: bool) -> bool:
        """Whether the result is surely forgotten before this step runs again.

        What a stage's own method returns counts as forgotten, since the stage packs it at once.
        """
        key: Any = step.result.key
        if key[0] is not self._listing:  # an attribute, or another function's argument
            return False
        if key[1] == "return":
            return is_stage
        if len(self._makers[key]) > 1 or (step.name == CONVERT and len(step.operands) != 1):
            return False
        return all(
            self.is_local(user, is_stage=is_stage)
            for user in self._users[key]
            if self._may_pass_on(user, key)
        )

    def _may_pass_on(self, user: Step, key: Any) -> bool:
        """Whether this step's result may refer to the memory of its operand."""
        if self._is_elementwise(user):
            return user.is_in_place and user.operands[0].key == key
        is_numbers = not spelled(user.result.kind).strip("bifn0<>")
        return user.result.key is not None and not is_numbers
