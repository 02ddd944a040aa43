"""Building each link's channel, timing and faults from a scenario."""

from collections import defaultdict
from functools import partial

from channels import faults
from channels.channel import Channel, Meter
from channels.medium import Link
from channels.timing import Delay, Timing
from simnet.errors import InputError
from simnet.scenario.link_settings import link_settings
from simnet.scenario.model import OnLink, Scenario, changes_in
from simnet.scenario.resolved import Setup
from simnet.scenario.topology import Ends, link_stream, presences

_CHANCES = ("loss", "flip", "burst_start")
_FAULTS = (*_CHANCES, "loss_from_strength", "outage", "silence", "drop", "corrupt")


def faults_in(scenario: Scenario) -> list[str]:
    """The names of the settings that make this scenario's links imperfect."""
    names = [name for name in _FAULTS if getattr(scenario, name)]
    names += [name for name in _CHANCES for link in scenario.link if getattr(link, name)]
    return list(dict.fromkeys(names + ["deadline"] * (scenario.deadline is not None)))


def build_links(setup: Setup, meter: Meter) -> list[Link]:
    scenario, scripted = setup.scenario, scripted_faults(setup)
    links, presence = [], presences(scenario, setup.network, setup.schedule)
    for ends, settings in zip(
        setup.network.links, link_settings(scenario, setup.network, setup.budget), strict=True
    ):
        stream = partial(link_stream, scenario, ends)
        jitter = stream("jitter") if settings["jitter"] else None
        timing = Timing(settings["rate"], settings["latency"], settings["jitter"], jitter)
        troubles = scripted.get(ends, [])
        if settings["loss"]:
            troubles.append(faults.Loss(settings["loss"], stream("loss")))
        if settings["burst_start"]:
            start, end, loss = (settings[f"burst_{name}"] for name in ("start", "end", "loss"))
            troubles.append(faults.BurstLoss(start, end, loss, stream("burst")))
        if settings["flip"]:
            troubles.append(faults.Flips(settings["flip"], stream("flip")))
        channel = Channel(*ends, settings["budget"], meter, presence.get(ends))
        links.append(Link(channel, timing, troubles))
    return links


def build_delays(setup: Setup, links: list[Link]) -> dict[Channel, Delay]:
    scenario, delays = setup.scenario, {}
    own = {(link.source, link.target): link.delay for link in scenario.link if link.delay}
    for channel, _, _ in links if "delay" in changes_in(scenario) else ():
        ends = channel.source, channel.target
        least, most = own.get(ends) or scenario.delay or (0, 0)
        delays[channel] = Delay(least, most, link_stream(scenario, ends, "delay"))
    return delays


def scripted_faults(setup: Setup) -> dict[Ends, list[faults.Fault]]:
    scenario = setup.scenario
    scripted: dict[Ends, list[faults.Fault]] = defaultdict(list)
    for silence in scenario.silence:
        setup.network.require_node(silence.node)
        for ends in setup.network.links:
            if ends[0] == silence.node:
                scripted[ends].append(faults.Outage(*silence.rounds, cause="silence"))
    for outage in scenario.outage:
        scripted[_existing(outage, setup)].append(faults.Outage(*outage.rounds))
    for drop in scenario.drop:
        scripted[_existing(drop, setup)].append(faults.Outage(drop.round, drop.round, cause="drop"))
    for flip in scenario.corrupt:
        if flip.bit >= setup.layout.bit_count:
            raise InputError(
                f"cannot corrupt bit {flip.bit}; choose from 0 to {setup.layout.bit_count - 1}"
            )
        scripted[_existing(flip, setup)].append(faults.ScriptedFlip(flip.round, flip.bit))
    return scripted


def _existing(link: OnLink, setup: Setup) -> Ends:
    return setup.network.require_link(link.source, link.target)
