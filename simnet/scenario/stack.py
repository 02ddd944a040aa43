"""The stack of layers that stands between every node's protocol and its links.

a protocol, a role or a program
    │  frames of the protocol's own layout, counted in iterations
the layers that the scenario switches on, in the order of `features.LAYERS`
    │  frames on the link, counted in rounds
the channels
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agents.coded_links import code_for, layout_of
from agents.coded_push_sum import CodedParameters
from agents.erasure_code import Code
from agents.layer import Carrier, Delivery, Host, Layer, SettingError
from agents.protocol import Protocol
from agents.reliable import Reliable
from agents.traits import traits_of
from channels.frame import Layout
from simnet.errors import InputError, counted
from simnet.network.network import Floats, Network
from simnet.scenario.features import layers_in
from simnet.scenario.link_settings import Links
from simnet.scenario.model import Scenario, given_budget
from simnet.scenario.protocols import recommended

_WARNING = "Warning: "


class Stack:
    """One run's layers, with their sizes worked out. All nodes have the same, whatever is on top.

    `protocols` are the scenario's and then the roles'. `declared` is the first one's frame.
    """

    def __init__(
        self,
        scenario: Scenario,
        network: Network,
        protocols: Sequence[type[Protocol]],
        declared: Layout,
    ) -> None:
        self._scenario, self._link_count = scenario, network.link_count
        #: From the one next to the protocol to the one next to the links.
        self.layers: list[Layer] = []
        #: What the protocol hands its frames to.
        self.top: Carrier = Links(scenario, network)
        #: The erasure code, in the protocol or in a layer, and what it hands its frames to.
        self.code: Code | None = None
        self.below_code: Carrier | None = None
        #: The layout of the protocol's frames, and then of each layer's. The last is on the links.
        self.layouts = [declared]
        try:
            self._plan(protocols)
        except SettingError as error:
            raise InputError(str(error)) from None
        self.spreads = any(layer.spreads for layer in self.layers)
        self.rejects = any(layer.rejects for layer in self.layers)
        self.mends_loss = bool(self.code) or any(layer.mends_loss for layer in self.layers)
        #: The fewest rounds in an iteration.
        self.period = math.prod(layer.period for layer in self.layers)
        self._refuse_idle_keys()

    def _plan(self, protocols: Sequence[type[Protocol]]) -> None:
        """Room passes up from the links, and then layouts pass down from the protocol."""
        scenario = self._scenario
        for row in reversed(layers_in(scenario)):
            assert row.layer
            self.top = layer = row.layer(scenario, protocols, self.top)
            self.layers.insert(0, layer)
        if traits_of(protocols[0]).has_code:
            self.code = code_for(self.top, self.layouts[0].bit_count, scenario.data_bits)
            self.below_code, self.layouts = self.top, [layout_of(self.code)]
        elif any(traits_of(role).has_code for role in protocols):
            raise InputError(
                "a role with the erasure code built in can talk only to nodes of its own kind; "
                "make it the --protocol, and give the other nodes roles"
            )
        for layer in self.layers:
            if isinstance(layer, Reliable):
                self.code, self.below_code = layer.code(self.layouts[-1].bit_count), layer.below
            self.layouts.append(layer.layout(self.layouts[-1]))

    def _refuse_idle_keys(self) -> None:
        if self._scenario.iterations is not None and not self.spreads:
            raise InputError(
                "--iterations counts the steps of a layer that spreads frames over rounds, such as "
                "--reliable or --block; add one of those, or use --rounds"
            )
        if self._scenario.data_bits is not None and not self.code:
            raise InputError(
                "--data-bits is for the erasure code; add --reliable, use "
                f"{recommended(has_code=True)}, or leave it out"
            )

    def refuse_small_budgets(self, protocol_name: str) -> None:
        """Raise if the frames on the links would not fit the budget of some link."""
        needed, common = self.layouts[-1].bit_count, given_budget(self._scenario)
        if common is not None and common < needed:
            sender = f"{protocol_name}, with its layers," if self.layers else protocol_name
            raise InputError(
                f"the budget is {counted(common, 'bit')} but {sender} sends {needed} on each link "
                f"in a round; raise --budget to {needed}, or leave it out. Or spread each frame "
                "over rounds, with --block or --reliable"
            )
        for link in self._scenario.link:
            if link.budget is not None and link.budget < needed:
                ends = f"{link.source} → {link.target}"
                problem = f"the budget of link {ends} is {counted(link.budget, 'bit')}"
                if self.code or self.spreads:
                    raise InputError(
                        f"{problem} but the code sends {needed} on every link; pass --budget "
                        f"{link.budget}, or raise the link's"
                    )
                raise InputError(
                    f"{problem} but {protocol_name} sends {needed} on each link in a round; raise "
                    f"it to {needed}, or leave it out"
                )

    def layout_sent_by(self, protocol: type[Protocol], declared: Layout) -> Layout:
        """A protocol with the code built in sends the code's frames, whatever it declares."""
        return self.layouts[0] if traits_of(protocol).has_code else declared

    def hosts_around(self, node: Protocol, first_round: int = 0) -> list[Host]:
        """One node's part of each layer, from the top down.

        A node that starts in a later round joins in at the next iteration that all the nodes begin.
        """
        hosts, period = [], self.period
        for layer, carried, layout in zip(
            self.layers, self.layouts, self.layouts[1:], strict=False
        ):
            node = host = layer.host(node, carried, layout)
            host.iteration = math.ceil(first_round / period)
            period //= layer.period
            hosts.append(host)
        return hosts

    def least_rounds(self, iterations: int) -> int:
        """The rounds that so many of the protocol's steps take, if no frame is lost."""
        for layer, carried in zip(self.layers, self.layouts, strict=False):
            iterations = layer.least_rounds(carried, iterations)
        return iterations

    @property
    def delivery(self) -> Delivery:
        """What becomes of the protocol's frames on each link."""
        return self.top.delivery(self.layouts[0].bit_count)

    @property
    def shares(self) -> Floats:
        """The share of the protocol's frames that each link gets through. No links count as one."""
        return self.delivery.share if self._link_count else np.ones(1)

    def frames_in(self, rounds: int) -> int:
        """The most frames that the protocol can send in so many rounds, over all links."""
        return self._link_count * (rounds // self.period)

    def notes(self) -> list[str]:
        """What the layers have to say before the run, but for their warnings."""
        notes = [note for note in self._all_notes() if not note.startswith(_WARNING)]
        if self.layers and not self.mends_loss and (lost := 1 - self.shares.min()) > 1e-9:
            notes.append(
                f"On the weakest link, about {100 * lost:.3g}% of the protocol's frames are lost "
                "or rejected."
            )
        return notes

    def warnings(self) -> list[str]:
        """What stands in the way, as sentences with remedies."""
        found = [note.removeprefix(_WARNING) for note in self._all_notes() if _WARNING in note]
        if 0 < self._scenario.rounds < self.period:
            found.append(
                f"An iteration takes {self.period:,} rounds, so the run will finish none; raise "
                "--rounds."
            )
        return found

    def _all_notes(self) -> Iterator[str]:
        frames = self.frames_in(self._scenario.rounds)
        for layer, carried in zip(self.layers, self.layouts, strict=False):
            yield from layer.notes(carried, frames)

    @property
    def sizes(self) -> dict[str, int]:
        """The keys that were chosen to suit the links' faults, for a run's summary."""
        return {"data_bits": self.code.data_bits} if self.code else {}

    def chosen_parameters(self, parameters: Any) -> dict[str, Any]:
        """The protocol's parameters that were chosen to suit those faults."""
        if self.code and isinstance(parameters, CodedParameters):
            return {"gain": parameters.gain_under(self.code)}
        return {}

    def slower_settings(self, parameters: Any) -> str | None:
        """What to try if the error grew under those parameters, in words."""
        if chosen := self.chosen_parameters(parameters):
            return (
                "Try more rounds, fewer --data-bits for the --budget, or a gain below "
                f"{chosen['gain']:g}."
            )
        return None
