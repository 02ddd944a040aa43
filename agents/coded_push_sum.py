"""`delta-push-sum` inside the erasure code, without ever waiting. It is measured, not proved.

Data bit t serves the mass s if t is even, and z if it is odd. A node has a coder for each
mass, and for each in-link a replica of the sender's coder. For the mass v, whose coder holds c:

    for each t:          bit = 1 if v / d ≥ c;  the coder follows it
                         v ← v + gain·(Σ_j c_j − d·c), where c_j is what a replica holds so far
    on decoding bit t:   the replica follows it, and moves by Δ
                         v ← v + gain·Δ·(the mass's slots from t to now, both included)

So a late bit is credited as if it had come on time.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from agents.coded_links import CodedReceiver, CodedSender, layout_of, why_parities
from agents.delta_push_sum import Coder
from agents.erasure_code import BacklogError, Code
from agents.invariants import Round, change_in_sum
from agents.protocol import Inbox, Protocol
from agents.traits import Traits, takes_a_dictionary
from channels.frame import Frame, Layout

_MASSES = "sz"


@dataclass(frozen=True)
class CodedParameters:
    """`gain` is the share of a mass that moves in each step. By default it suits the links."""

    gain: float | None = None

    def __post_init__(self) -> None:
        if self.gain is not None and not 0 < self.gain <= 1:
            raise ValueError("gain must be above 0 and at most 1")

    def gain_under(self, code: Code) -> float:
        """The gain to use. We measured that masses diverge if gain × backlog is much above 1."""
        return self.gain or min(0.125, float(f"{0.8 / code.usual_backlog:.2g}"))


def replicas_match(step: Round) -> str | None:
    """The invariant that a receiver which has decoded every bit knows its sender's copies."""
    for label, state in step.after.items():
        for source, replicas in state["twins"].items():
            own = step.after[source]["s_copy"], step.after[source]["z_copy"]
            if source not in state["backlog"] and repr(replicas) != repr(own):
                return f"node {label} has {replicas} for the copies of {source}, which are {own}"
    return None


def masses_are_whole(step: Round) -> str | None:
    """The invariant that no mass is lost. It can be tested only when no link is behind."""
    states = step.after.values()
    if any(state["backlog"] for state in states):
        return None
    for name, first in (("s", [state["value"] for state in states]), ("z", [1.0] * len(states))):
        copies = [state[f"{name}_copy"] for state in states]
        # Rounding has had the whole run to add up.
        tolerance = 1e-10 + 1e-14 * step.number
        if found := change_in_sum(first, [s[name] for s in states], tolerance, [*copies, 1]):
            return f"since the start, the nodes' total {name} went {found}"
    return None


@Traits(has_code=True)
class CodedPushSum(Protocol):
    """Finds the average with a few bits a frame, over links that lose frames."""

    Parameters: ClassVar[type[CodedParameters]] = CodedParameters
    #: The narrowest frame. `start` replaces it by the layout of the run's code.
    frame = Layout(data=1, parity=1)
    state = ("estimate", "value", "s", "z", "s_copy", "z_copy", "twins", "backlog")
    invariants = {
        "a link with no backlog has replicas of its sender's copies": replicas_match,
        "when no link has a backlog, the sums of s and z are as at the start": masses_are_whole,
    }
    takes_vectors = False

    def start(self) -> None:
        node, code = self.node, self.node.code
        assert code is not None
        self.frame, self._code = layout_of(code), code
        self._gain = self.parameters.gain_under(code)
        self.estimate = self.value = node.value
        self._masses, self._coders = [node.value, 1.0], (Coder(), Coder())
        self._replicas = {source: (Coder(), Coder()) for source in node.in_neighbours}
        self._inflows = [0.0, 0.0]
        self._sender = CodedSender(code)
        self._receiver = CodedReceiver(code, node.label, node.in_neighbours)

    s = property(lambda self: self._masses[0])
    z = property(lambda self: self._masses[1])
    s_copy = property(lambda self: self._coders[0].copy)
    z_copy = property(lambda self: self._coders[1].copy)
    # What the replicas hold. Users' programs read it under this name, so the name must stay.
    twins = property(lambda self: {i: (s.copy, z.copy) for i, (s, z) in self._replicas.items()})
    backlog = property(lambda self: self._receiver.backlog)

    def _agreed(self) -> dict[str, Any]:
        code = self._code
        return {"gain": self._gain, "data_bits": code.data_bits, "parity_bits": code.parity_bits}

    def send(self, k: int) -> Frame:
        masses, degree, width = self._masses, self.node.out_degree, self._code.data_bits
        data = 0
        for t in range(k * width, (k + 1) * width):
            which = t & 1
            coder = self._coders[which]
            bit = int(masses[which] / (degree or 1) >= coder.copy)
            masses[which] += self._gain * (self._inflows[which] - degree * coder.follow(bit))
            data = data << 1 | bit
        return self._sender.frame_for(data)

    @takes_a_dictionary
    def receive(self, k: int, inbox: Inbox) -> None:
        slots, receiver = (k + 1) * self._code.data_bits, self._receiver
        owed, s_in, z_in = [0.0, 0.0], 0.0, 0.0
        links = self._replicas.values(), receiver.decode(inbox), receiver.decoders.values()
        for replicas, (bits, count), decoder in zip(*links, strict=True):
            end = decoder.released
            for t in range(end - count, end):
                replica = replicas[t & 1]
                before = replica.copy
                moved = replica.follow(bits >> end - 1 - t & 1) - before
                owed[t & 1] += moved * ((slots - t + 1) // 2)
            s_in += replicas[0].copy
            z_in += replicas[1].copy
        self._inflows = [s_in, z_in]
        masses, gain = self._masses, self._gain
        masses[0] += gain * owed[0]
        masses[1] += gain * owed[1]
        if slots % 2 == 0 and masses[1] > 0:
            self.estimate = masses[0] / masses[1]

    def explain_send(self, k: int) -> list[str]:
        end, lines = (k + 1) * self._code.data_bits, []
        for t in range(end - min(2, self._code.data_bits), end):
            name, coder = _MASSES[t & 1], self._coders[t & 1]
            relation = "at least" if coder.previous else "below"
            lines.append(
                f"data bit {t} = {coder.previous}: {name}/d was {relation} its copy, "
                f"which moves by {coder.step:.6g} to {coder.copy:.6g}"
            )
        return lines + why_parities(self._code, k)

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        receiver = self._receiver.copy()
        try:
            released = receiver.decode(inbox)
        except BacklogError as error:
            return [str(error)]
        return [
            *receiver.workings(inbox),
            f"Its replicas follow the bits decoded, {sum(n for _, n in released):,} in all, "
            "and each move is credited for every slot since its bit was sent. It waits for no one",
        ]
