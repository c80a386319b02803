"""The smallest fault that each observer is sure to see, with its inverter steady at rated load."""

import numpy as np

from detector.bank import Bank, Observer
from detector.engine.links import NO_SOURCE, healthy_admittance, zone_of
from microgrid.site import Site
from offline.thresholds import MARGIN

# A fault's residual must clear the threshold even when model error, at most threshold / MARGIN, opposes it.
HEADROOM = 1 + 1 / MARGIN
NOISE_PEAK = 3.0  # standard deviations that a peak hold follows
FAULT_VOLTAGE = 0.7  # per unit: the least that a bus keeps during a fault this weak, short of current limits


def with_sure_sizes(bank: Bank) -> Bank:
    observers = tuple(o.model_copy(update={"sure_size": _sure_size(bank.site, o)}) for o in bank.observers)
    return bank.model_copy(update={"observers": observers})


def _sure_size(site: Site, observer: Observer) -> float | None:
    unit, weight = site.inverters[observer.inverter], observer.restraint
    i_base = unit.rating / site.voltage
    if observer.fault == "busbar":
        return _largest_resistance(site, observer)
    if observer.fault == "bridge":
        command_noise = NOISE_PEAK * 0.3 * unit.k_pc * site.noise * i_base
        across = abs(unit.r_f + 1j * site.omega_b * unit.l_f) * i_base + command_noise
        restraint = weight["inductor"] * across + weight["command"] * command_noise
        return HEADROOM * (observer.floor + restraint) / site.voltage
    droop, nominal = (unit.m_p, site.omega_b) if observer.fault == "omega_n" else (unit.n_q, site.voltage)
    restraint = droop * unit.rating * (weight["power"] + weight["current"] + weight["swing"] * NOISE_PEAK * site.noise)
    return HEADROOM * (observer.floor + restraint) / nominal


def _largest_resistance(site: Site, observer: Observer) -> float | None:
    unit = site.inverters[observer.inverter]
    island = site.reachable(unit.bus, site.active_lines)
    feeders = [other for other in site.active_inverters.values() if other.bus in island]
    most_current = sum((other.current_limit or np.inf) * other.rating for other in feeders) / site.voltage
    resistance = site.voltage**2 / unit.rating * np.geomspace(0.01, 10, 300)
    current = np.minimum(FAULT_VOLTAGE * site.voltage / resistance, most_current)
    zone = zone_of(site, observer.inverter)
    unknown = sum(link["beyond"] for link in zone.links if link["source"] == NO_SOURCE)
    residual = current * (1 - resistance * (healthy_admittance(site, zone.buses) + unknown))
    threshold = observer.floor + observer.restraint["through"] * (current + 2 * unit.rating / site.voltage)
    seen = resistance[residual > HEADROOM * threshold]
    return float(seen.max()) if seen.size else None
