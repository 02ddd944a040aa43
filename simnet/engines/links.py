"""Building each link's channel, timing and faults from a scenario."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from channels.channel import Channel, Meter
from channels.frame import Frame
from channels.keyed import key_of
from channels.medium import Ends, Interference, Link, collisions
from channels.timing import Delay, Timing
from simnet.errors import InputError, shortened
from simnet.scenario.changing_links import presences
from simnet.scenario.functions import Misfit, calling
from simnet.scenario.link_settings import (
    faults_on,
    kinds_of_fault,
    link_settings,
    refuse_misplaced_faults,
)
from simnet.scenario.model import holds_frames_back
from simnet.scenario.resolved import Setup
from simnet.scenario.topology import link_stream


def build_links(setup: Setup, meter: Meter) -> list[Link]:
    """A `Link` for each of the network's, in its order. `meter` counts what they all carry."""
    scenario, network, kinds = setup.scenario, setup.network, kinds_of_fault(setup.scenario)
    refuse_misplaced_faults(scenario, network, setup.layout.bit_count)
    links, presence = [], presences(scenario, network, setup.schedule)
    for ends, own in zip(
        network.links, link_settings(scenario, network, setup.budget), strict=True
    ):
        jitter = link_stream(scenario, ends, "jitter") if own["jitter"] else None
        timing = Timing(own["rate"], own["latency"], own["jitter"], jitter)
        channel = Channel(*ends, own["budget"], meter, presence.get(ends))
        links.append(Link(channel, timing, faults_on(scenario, ends, own, kinds)))
    return links


def build_delays(setup: Setup, links: list[Link]) -> dict[Channel, Delay]:
    """Empty if no frame is held back, by its link or for a node that sleeps."""
    scenario, delays = setup.scenario, {}
    if not holds_frames_back(scenario):
        return {}
    own = {(link.source, link.target): link.delay for link in scenario.link if link.delay}
    for channel, _, _ in links:
        ends = channel.source, channel.target
        least, most = own.get(ends) or scenario.delay or (0, 0)
        delays[channel] = Delay(least, most, link_stream(scenario, ends, "delay"))
    return delays


def interference_of(setup: Setup) -> Interference | None:
    """What the scenario's `medium` does, with a user's function given its draws and checked."""
    function, scenario = setup.medium, setup.scenario
    if not callable(function):
        return collisions if function else None
    key = key_of(scenario.seed, scenario.graph_index, scenario.trial, "medium")

    def interference(k: int, frames: dict[Ends, Frame]) -> list[Ends]:
        expected = "the links whose frames are lost, as keys of `frames`"
        with calling(function, "medium", f"in round {k}", expected):
            given = function(k, frames.copy(), np.random.default_rng((key, k)))
            if not isinstance(given, Iterable):
                raise Misfit(given)
            return [_link_among(frames, each) for each in given]

    return interference


def _link_among(frames: dict[Ends, Frame], given: Any) -> Ends:
    if isinstance(given, tuple | list) and len(given) == 2:
        ends = str(given[0]), str(given[1])
        if ends in frames:
            return ends
    raise InputError(f"it gave {shortened(repr(given))}, which is no link with a frame")
