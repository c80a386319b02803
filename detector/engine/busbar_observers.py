"""The current balance of each inverter's bus, in that inverter's frame.

    i_b = Σ î_o − Σ î_line − i_C        residual = max(0, |i_b| − max_load·|v_b| / voltage²)

Each î_line is integrated from the voltages at its two ends, so this observer waits for its neighbours.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from detector.bank import Bank
from detector.engine import restraint
from detector.engine.alarms import decide, observe, pause, size_of, weigh_size
from detector.engine.history import NEVER, holds, magnitude, slot_of
from detector.engine.restraint import decay, hold, level
from microgrid import signals
from microgrid.jit import Record, Records, inner
from microgrid.site import Line, Site

NO_SOURCE = -1
# With a line's current unknown, a swing between inverters can look like a fault beyond the bus. As a
# distance relay does, an alarm then needs a sudden fall in voltage, and current flowing the right way.
COLLAPSE = 0.25  # of nominal voltage
COLLAPSE_MEMORY = 0.1  # s
FORWARD = cmath.exp(-0.25j * math.pi)  # midway between a resistive and an inductive fault path

# A path for current at a bus: a line, or another inverter on the same bus.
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

BUS = np.dtype(
    [
        ("first_link", "i8"),
        ("end_link", "i8"),
        ("period", "f8"),
        ("omega_b", "f8"),
        ("voltage", "f8"),
        ("allowed", "f8"),  # S: the most that the bus draws when healthy
        ("capacitance", "f8"),
        ("per_volt", "f8"),  # A of error in î_o for each volt that v_b jumps
        ("jump_dead_band", "f8"),
        ("hold", "f8"),
        ("short_hold", "f8"),
        ("load_hold", "f8"),
        ("collapse_memory", "i8"),
        ("cursor", "i8"),  # the next sample to judge
        ("released", "i8"),  # samples before this one wait for nobody
        ("last", "i8"),
        ("v_b", "c16"),
        ("omega", "f8"),
        ("v_held", "f8"),
        ("i_o_doubt", "f8"),
        ("collapsed_at", "i8"),
        ("fault_current", "f8"),
        ("is_located", "?"),
    ],
    align=True,
)


def build_buses(bank: Bank) -> tuple[Records, Records]:
    """The arrays `buses`, with a row per inverter, and `links`."""
    site, period = bank.site, 1 / bank.site.sample_rate
    buses = np.zeros(len(site.active_inverters), BUS)
    buses["period"], buses["omega_b"], buses["voltage"] = period, site.omega_b, site.voltage
    buses["jump_dead_band"] = restraint.JUMP_DEAD_BAND * site.noise * site.voltage
    buses["hold"] = math.exp(-period / restraint.HOLD)
    buses["short_hold"] = math.exp(-period / restraint.SHORT_HOLD)
    buses["load_hold"] = math.exp(-period * site.omega_b)  # the L/R of a load with power factor 0.7
    buses["collapse_memory"] = round(COLLAPSE_MEMORY / period)
    buses["cursor"] = buses["released"] = buses["last"] = NEVER
    links: list[Record] = []
    for bus, (name, inverter) in zip(buses, site.active_inverters.items(), strict=True):
        lines = [line for line in site.active_lines if inverter.bus in line.between]
        bus["allowed"] = site.buses[inverter.bus].max_load / site.voltage**2
        bus["capacitance"] = sum(line.c for line in lines) / 2
        bus["per_volt"] = sum(period / u.l_c for u in site.active_inverters.values() if u.bus == inverter.bus)
        bus["first_link"] = len(links)
        links += [*_inverter_links(site, name), *(_line_link(site, inverter.bus, line) for line in lines)]
        bus["end_link"] = len(links)
    return buses, np.array(links, LINK)


def _inverter_links(site: Site, name: str) -> Iterator[Record]:
    for source, (other_name, other) in enumerate(site.active_inverters.items()):
        if other_name != name and other.bus == site.bus_of(name):
            link = np.zeros(1, LINK)[0]
            link["source"], link["beyond"] = source, other.rating / site.voltage**2
            yield link


def _line_link(site: Site, bus: str, line: Line) -> Record:
    far = line.between[0] if line.between[1] == bus else line.between[1]
    beyond = site.reachable(far, (other for other in site.active_lines if bus not in other.between))
    link, period = np.zeros(1, LINK)[0], 1 / site.sample_rate
    link["source"] = next((n for n, name in enumerate(site.sources) if site.bus_of(name) == far), NO_SOURCE)
    link["is_line"], link["beyond"] = True, sum(site.buses[name].max_load for name in beyond) / site.voltage**2
    # L·i' = Δv − (R + jω_b·L)·i, stepped exactly for a Δv that is linear between samples.
    impedance = line.r + 1j * site.omega_b * line.l
    exponent = impedance * period / line.l
    link["pole"], link["admittance"] = cmath.exp(-exponent), 1 / impedance
    link["gain"] = (1 - (1 - link["pole"]) / exponent) / impedance
    link["last_gain"] = (1 - link["pole"]) / impedance - link["gain"]
    link["per_volt"], link["fade"] = period / line.l, abs(link["pole"])
    return link


@inner
def _shares_clock(streams: Records, source: int, inverter: int) -> bool:
    return source != NO_SOURCE and streams[source].clock == streams[inverter].clock


@inner
def is_waiting(bus: Record, links: Records, streams: Records, inverter: int) -> bool:
    """Whether a neighbour's sample for the cursor may still come."""
    if bus.cursor < bus.released:
        return False
    for index in range(bus.first_link, bus.end_link):
        source = links[index].source
        if _shares_clock(streams, source, inverter) and streams[source].head <= bus.cursor:
            return True
    return False


@inner
def judge(
    bus: Record,
    links: Records,
    threshold: Record,
    alarm: Record,
    streams: Records,
    ring: Records,
    log: Record,
    decisions: Records,
) -> None:
    """Balance the bus at its cursor."""
    inverter, sample = alarm.inverter, bus.cursor
    slot = slot_of(ring, inverter, sample)
    to_own = slot.turn.conjugate()
    v_b, i_b = complex(slot.v_b * to_own), complex(slot.i_o * to_own)
    if bus.last != sample - 1:
        _start(bus, links, threshold, slot, v_b)
    jump = max(0.0, magnitude(v_b - bus.v_b) - bus.jump_dead_band)
    charging = bus.capacitance * ((v_b - bus.v_b) / bus.period + 1j * bus.omega * v_b)
    through = magnitude(i_b) + magnitude(charging)
    i_b -= charging

    is_armed, is_located, v_doubt = slot.is_armed, True, slot.v_doubt
    beyond = line_jump = line_skew = doubt = 0.0
    for index in range(bus.first_link, bus.end_link):
        link = links[index]
        source = link.source
        if not _shares_clock(streams, source, inverter) or not holds(streams, ring, source, sample):
            link.is_known = False
        elif link.is_line:
            _step_line(bus, link, slot, slot_of(ring, source, sample), v_b, jump)
        else:
            other = slot_of(ring, source, sample)
            link.current, link.is_known = -other.i_o * to_own, True
            is_armed, v_doubt = is_armed and other.is_armed, max(v_doubt, other.v_doubt)
        if link.is_known:
            i_b -= link.current
            through += magnitude(link.current)
            line_jump += link.jump
            line_skew += magnitude(link.skew)
            doubt += link.doubt
        else:
            beyond += link.beyond
            is_located = False

    voltage = magnitude(v_b)
    bus.v_held = max(voltage, bus.v_held * bus.load_hold)
    if bus.v_held - voltage > COLLAPSE * bus.voltage:
        bus.collapsed_at = sample
    hold(threshold, restraint.THROUGH, through, bus.hold)
    hold(threshold, restraint.BUS_JUMP, bus.per_volt * jump, bus.short_hold)
    threshold.term[restraint.LINE_JUMP], threshold.term[restraint.LINE_SKEW] = line_jump, line_skew
    threshold.term[restraint.STORED] = bus.allowed * (bus.v_held - voltage)
    bus.i_o_doubt = decay(bus.i_o_doubt, bus.hold) + bus.per_volt * v_doubt
    threshold.doubt = doubt + bus.i_o_doubt
    bus.last, bus.v_b, bus.omega, bus.is_located = sample, v_b, slot.signals[signals.OMEGA], is_located
    if is_armed:
        _compare(bus, level(threshold), alarm, slot, i_b, beyond, log, decisions)
    else:
        pause(alarm)


@inner
def _start(bus: Record, links: Records, threshold: Record, slot: Record, v_b: complex) -> None:
    restraint.reset(threshold)
    bus.v_b, bus.omega, bus.v_held, bus.i_o_doubt = v_b, slot.signals[signals.OMEGA], 0.0, 0.0
    bus.collapsed_at = slot.sample  # it may have happened before the data began
    for index in range(bus.first_link, bus.end_link):
        links[index].is_known = False


@inner
def _step_line(bus: Record, link: Record, near: Record, far: Record, v_b: complex, near_jump: float) -> None:
    v_far = complex(far.v_b * near.turn.conjugate())
    if not link.is_known:
        # The steady current, which is wrong by at most that of a short circuit.
        link.current, link.doubt = (v_b - v_far) * link.admittance, bus.voltage * magnitude(link.admittance)
        link.jump, link.skew, link.v_far, link.is_known = 0.0, 0j, v_far, True
        return
    slip = (bus.omega - bus.omega_b) * bus.period
    link.current = (
        link.pole * complex(1 - slip * slip / 2, -slip) * link.current
        + link.last_gain * (bus.v_b - link.v_far)
        + link.gain * (v_b - v_far)
    )
    far_jump = max(0.0, magnitude(v_far - link.v_far) - bus.jump_dead_band)
    link.jump = decay(link.jump, link.fade) + link.per_volt * (near_jump + far_jump)
    link.skew = link.pole * link.skew + link.per_volt * (v_far - link.v_far)
    link.doubt = decay(link.doubt, link.fade) + link.per_volt * (near.v_doubt + far.v_doubt)
    link.v_far = v_far


@inner
def _compare(
    bus: Record,
    threshold: float,
    alarm: Record,
    slot: Record,
    i_b: complex,
    beyond: float,
    log: Record,
    decisions: Records,
) -> None:
    current, power = magnitude(i_b), bus.v_b * i_b.conjugate()
    # A missing neighbour widens what it takes to raise an alarm, but is no reason to clear one.
    allowed = bus.allowed if alarm.is_active else bus.allowed + beyond
    residual = max(0.0, current - allowed * magnitude(bus.v_b))
    if not bus.is_located and not alarm.is_active:
        is_sudden = slot.sample - bus.collapsed_at < bus.collapse_memory
        if not is_sudden or (power * FORWARD).real <= 0:
            residual = 0.0
    if observe(alarm, slot, residual, threshold):
        weigh_size(alarm, power.real / threshold**2, (current / threshold) ** 2)
        share = 1 - alarm.forgetting if alarm.is_active else 1.0
        bus.fault_current += share * (residual - bus.fault_current)
    expected = np.nan if np.isnan(size_of(alarm)) else bus.fault_current
    decide(alarm, slot.sample, expected, bus.is_located, log, decisions)
