"""Push-sum that survives loss, after Hadjicostis, Vaidya and Domínguez-García (2016).

A node splits its masses as in `push-sum`. But it sends the totals of all its shares so far,
including this round's. A receiver adds the difference from the last totals that it heard on that
link, which are 0 at first. So the next frame to arrive makes up for those that were lost. A frame
that a later one has overtaken is ignored.

It even survives a restart. That sets a node's totals back to 0, so the differences undo all that
it ever gave and took. But while a node is down the others' mass drains away to it.
So it does while a node sleeps, and a long sleep leaves the others' shares too small to change their
totals in 64 bits.
"""

from typing import Any

from agents.invariants import Round, States, change_in_sum
from agents.push_sum import PushSum
from agents.traits import Traits


def _masses(states: States, index: int, name: str) -> list[Any]:
    """What the nodes hold, what each link was given, and minus what each link has delivered."""
    terms = [state[name] for state in states.values()]
    for state in states.values():
        for source, heard in state["heard"].items():
            terms += [states[source]["sent"][index], -heard[index]]
    return terms


def mass_is_held_or_owed(step: Round) -> str | None:
    for index, name in enumerate("sz"):
        before, after = _masses(step.before, index, name), _masses(step.after, index, name)
        if change := change_in_sum(before, after, 1e-12):
            return f"the total of {name} went {change}"
    return None


@Traits(tolerates=("loss", "delay", "brief sleep", "restart"))
class RunningSum(PushSum):
    """Finds the average with real numbers, even if frames are lost or late.

    It has the frame, the masses s and z, and the `update` of `PushSum`.
    """

    state = ("estimate", "s", "z", "sent", "heard")
    link_state = {"s": 0.0, "z": 0.0, "newest": -1}
    shows_links = False
    invariants = {"the mass in nodes and owed on links is conserved": mass_is_held_or_owed}

    def start(self) -> None:
        super().start()
        self.sent_s = self.sent_z = 0.0

    def send(self, k: int) -> tuple[Any, float]:
        shares = 1 + self.node.out_degree
        self.s /= shares
        self.z /= shares
        self.sent_s += self.s
        self.sent_z += self.z
        return self.sent_s, self.sent_z

    def hear(self, link: Any, frame: Any) -> None:
        if link.sent_round > link.newest:  # else overtaken by a later total, which included it
            self.s += frame.s - link.s
            self.z += frame.z - link.z
            link.s, link.z, link.newest = frame.s, frame.z, link.sent_round

    @property
    def sent(self) -> tuple[Any, float]:
        return self.sent_s, self.sent_z

    @property
    def heard(self) -> dict[str, tuple[Any, float]]:
        return {source: (link.s, link.z) for source, link in self.in_links.items()}
