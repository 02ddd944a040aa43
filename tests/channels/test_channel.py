import pytest

from channels.channel import Channel, Meter, Receiver, Transmitter
from channels.errors import BudgetError, ChannelError, DirectionError
from channels.frame import Layout

TWO_BITS, THREE_BITS = Layout(x=2)(x=1), Layout(x=3)(x=1)


class Star:
    """Node a in round 7, with a three-bit link to b and a two-bit link to c."""

    def __init__(self):
        self.meter = Meter()
        self.meter.round = 7
        self.to_b, self.at_b = Channel("a", "b", 3, self.meter).ends()
        self.to_c, self.at_c = Channel("a", "c", 2, self.meter).ends()
        self.transmitter = Transmitter("a", [self.to_b, self.to_c], self.meter)


@pytest.mark.parametrize(
    ("outgoing", "heard", "bits"),
    [
        (TWO_BITS, [TWO_BITS, TWO_BITS], 4),
        ({"b": THREE_BITS, "c": None}, [THREE_BITS, None], 3),
        (None, [None, None], 0),
    ],
)
def test_broadcast_per_link_and_silence(outgoing, heard, bits):
    star = Star()
    star.transmitter.send(outgoing)
    star.meter.sending = False
    assert [star.at_b.receive(), star.at_c.receive()] == heard
    assert star.at_b.receive() is None
    assert star.meter.bits == bits


@pytest.mark.parametrize("outgoing", [THREE_BITS, {"c": THREE_BITS}])
def test_each_link_enforces_its_own_budget(outgoing):
    with pytest.raises(BudgetError, match="link a → c in round 7 was sent 3 bits"):
        Star().transmitter.send(outgoing)


def test_a_second_frame_in_a_round_is_refused():
    star = Star()
    star.transmitter.send(TWO_BITS)
    with pytest.raises(BudgetError, match="already holds"):
        star.transmitter.send(TWO_BITS)


def test_links_go_one_way():
    star = Star()
    with pytest.raises(DirectionError, match="link a → b in round 7"):
        star.at_b.send(TWO_BITS)
    with pytest.raises(DirectionError, match="link a → b in round 7"):
        star.to_b.receive()
    with pytest.raises(DirectionError, match="no link a → z in round 7"):
        star.transmitter.send({"z": TWO_BITS})


def test_only_frames_cross():
    with pytest.raises(ChannelError, match="only bits, not a float"):
        Star().transmitter.send(0.25)


def test_nothing_arrives_before_the_barrier_or_leaves_after_it():
    star = Star()
    with pytest.raises(ChannelError, match="before the barrier"):
        Receiver([star.at_b], star.meter).receive()
    star.meter.sending = False
    with pytest.raises(ChannelError, match="closed"):
        star.transmitter.send(TWO_BITS)
