"""The round barrier: every node sends, every frame arrives or is known lost, every node receives.

Nodes wait on two gates that they all share, so a round costs two SimPy events however many links
there are. Nothing waits for a particular frame, so no fault can hang a round.
"""

from simpy import Environment, Event
from simpy.events import NORMAL

from channels.medium import Medium


class Gate(Event):
    """An event that can be waited on again after it has fired."""

    def __init__(self, env: Environment) -> None:
        super().__init__(env)
        self._ok, self._value = True, None

    def release(self) -> None:
        """Run every waiting process to its next wait. No time passes, so this skips the queue."""
        waiting, self.callbacks = self.callbacks, []
        for resume in waiting:
            resume(self)

    def release_after(self, delay: float) -> None:
        """The same, once `delay` simulated seconds have passed."""
        self.env.schedule(self, NORMAL, delay)
        while self.callbacks is not None:
            self.env.step()
        self.callbacks = []


class RoundBarrier:
    def __init__(self, env: Environment, medium: Medium) -> None:
        self.env = env
        self.round_opens = Gate(env)
        self.round_closes = Gate(env)
        self._medium = medium
        self._failure: BaseException | None = None

    def abort(self, failure: BaseException) -> None:
        """Called by a node that cannot go on. The first failure ends the run."""
        self._failure = self._failure or failure

    def run_round(self) -> None:
        meter = self._medium.meter
        if self._failure is None:
            self.round_opens.release()
        if self._failure is None:
            duration = self._medium.carry(self.env.now)
            meter.sending = False
            self.round_closes.release_after(duration)
        if self._failure is not None:
            raise self._failure
        meter.round += 1
        meter.sending = True
