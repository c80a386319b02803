"""The paths by which current leaves an inverter's bus, as far as the telemetry can tell."""

import cmath
from dataclasses import dataclass

import numpy as np

from microgrid.jit import Record
from microgrid.site import Line, Site

NO_SOURCE = -1

# A line, or another inverter on the same bus.
LINK = np.dtype(
    [
        ("source", "i8"),  # who reports the far voltage, or the other inverter's current
        ("is_line", "?"),
        ("beyond", "f8"),  # S: the most that a healthy site draws through it
        ("pole", "c16"),
        ("last_gain", "c16"),
        ("gain", "c16"),
        ("admittance", "c16"),
        ("per_volt", "f8"),  # A that one volt adds in one sample
        ("fade", "f8"),
        ("is_known", "?"),
        ("current", "c16"),  # out of the bus
        ("v_far", "c16"),
        ("jump", "f8"),
        ("skew", "c16"),
        ("doubt", "f8"),
    ],
    align=True,
)


@dataclass(frozen=True)
class Zone:
    """What one busbar observer balances: its own bus, and any that nothing reports and that it can take in."""

    buses: frozenset[str]
    links: list[Record]

    @property
    def is_closed(self) -> bool:
        """Whether every current out of it is known while all sources report."""
        return all(link["source"] != NO_SOURCE for link in self.links)


def zone_of(site: Site, name: str) -> Zone:
    own = site.bus_of(name)
    reporter = {site.bus_of(source): number for number, source in reversed(list(enumerate(site.sources)))}
    buses, links = {own}, []
    for source, (other_name, other) in enumerate(site.active_inverters.items()):
        if other_name != name and other.bus == own:
            links.append(_link(source, other.rating / site.voltage**2))
    elsewhere = [line for line in site.active_lines if own not in line.between]
    for line in _lines_at(site, own):
        beyond = site.reachable(_far_end(line, own), elsewhere)
        if not beyond & reporter.keys():
            buses |= beyond  # a spur that holds only loads
            continue
        # Through a bus with no meter and one way on, the lines are in series and its load is a tap.
        path, taps, far = [line], set(), _far_end(line, own)
        while far not in reporter and len(onward := _lines_at(site, far)) == 2:
            taps.add(far)
            path.append(onward[1] if onward[0] is path[-1] else onward[0])
            far = _far_end(path[-1], far)
        link = _link(reporter.get(far, NO_SOURCE), healthy_admittance(site, beyond))
        _set_line(link, site, sum(part.r for part in path), sum(part.l for part in path))
        buses |= taps
        links.append(link)
    return Zone(frozenset(buses), links)


def healthy_admittance(site: Site, buses: set[str] | frozenset[str]) -> float:
    """The most, in siemens, that these buses draw together."""
    return sum(site.buses[bus].max_load for bus in sorted(buses)) / site.voltage**2


def _lines_at(site: Site, bus: str) -> list[Line]:
    return [line for line in site.active_lines if bus in line.between]


def _far_end(line: Line, bus: str) -> str:
    return line.between[0] if line.between[1] == bus else line.between[1]


def _link(source: int, beyond: float) -> Record:
    link = np.zeros(1, LINK)[0]
    link["source"], link["beyond"] = source, beyond
    return link


def _set_line(link: Record, site: Site, r: float, l: float) -> None:
    """L·i' = Δv − (R + jω_b·L)·i, stepped exactly for a Δv that is linear between samples."""
    period, impedance = 1 / site.sample_rate, r + 1j * site.omega_b * l
    exponent = impedance * period / l
    link["is_line"], link["pole"], link["admittance"] = True, cmath.exp(-exponent), 1 / impedance
    link["gain"] = (1 - (1 - link["pole"]) / exponent) / impedance
    link["last_gain"] = (1 - link["pole"]) / impedance - link["gain"]
    link["per_volt"], link["fade"] = period / l, abs(link["pole"])
