"""Building each link's channel, timing and faults from a scenario."""

from channels.channel import Channel, Meter
from channels.medium import Link
from channels.timing import Delay, Timing
from simnet.scenario.changing_links import presences
from simnet.scenario.link_settings import (
    faults_on,
    kinds_of_fault,
    link_settings,
    refuse_misplaced_faults,
)
from simnet.scenario.model import changes_in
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
    """Empty if no link holds frames back."""
    scenario, delays = setup.scenario, {}
    if "delay" not in changes_in(scenario):
        return {}
    own = {(link.source, link.target): link.delay for link in scenario.link if link.delay}
    for channel, _, _ in links:
        ends = channel.source, channel.target
        least, most = own.get(ends) or scenario.delay or (0, 0)
        delays[channel] = Delay(least, most, link_stream(scenario, ends, "delay"))
    return delays
