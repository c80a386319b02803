"""Connects the sources behind meters to the circuit. To it, each is a voltage behind R and L."""

from dataclasses import dataclass

import numpy as np

from microgrid.jit import Records
from microgrid.other_sources import Machine
from microgrid.site import Site
from sim_publisher.plant.circuit import Circuit
from sim_publisher.plant.grid_following import FOLLOWER, settle_follower
from sim_publisher.plant.machine import MACHINE, settle_machine

TERMINAL = np.dtype(
    [
        ("is_machine", "?"),
        ("bus", "i8"),
        ("current", "i8"),  # its state in the circuit
        ("meter", "i8"),  # its number in `site.sources`
        ("v_base", "f8"),
        ("i_base", "f8"),
        ("noise", "f8"),  # per unit; a machine's windings have no sensors
        ("dispatch", "c16"),  # VA
    ],
    align=True,
)


@dataclass(frozen=True)
class Feeds:
    """A row per source in each array. Of `followers` and `machines`, only its own kind's row is filled."""

    terminals: Records
    followers: Records
    machines: Records

    def settle(self, number: int, v: complex, i: complex, e: complex, speed: float) -> None:
        """Put one source in equilibrium with its bus voltage, its current and its own voltage, in SI units."""
        terminal = self.terminals[number]
        per_unit = v / terminal["v_base"], i / terminal["i_base"], e / terminal["v_base"], speed
        if terminal["is_machine"]:
            settle_machine(self.machines[number], *per_unit)
        else:
            settle_follower(self.followers[number], *per_unit)


def build_feeds(site: Site, circuit: Circuit, noise: float) -> Feeds:
    feeds = Feeds(*(np.zeros(len(site.other_sources), kind) for kind in (TERMINAL, FOLLOWER, MACHINE)))
    for number, (name, source) in enumerate(site.other_sources.items()):
        is_machine = isinstance(source, Machine)
        feeds.terminals[number] = (
            is_machine,
            circuit.buses[site.bus_of(name)],
            circuit.feed_currents[number],
            site.sources.index(name),
            site.voltage,
            source.rating / site.voltage,
            0.0 if is_machine else noise,
            source.rating * complex(source.p, source.q),
        )
        for key, value in source:
            (feeds.machines if is_machine else feeds.followers)[key][number] = value
    return feeds
