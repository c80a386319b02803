"""The current balance of each inverter's bus, in that inverter's frame.

    i_b = Σ î_o − Σ î_line − i_C        residual = max(0, |i_b| − max_load·|v_b| / voltage²)

Each î_line is integrated from the voltages at its two ends, so this observer waits for its neighbours.
"""

import cmath
import math

import numpy as np

from detector.bank import Bank
from detector.engine import restraint
from detector.engine.alarms import decide, observe, pause, size_of, weigh_size
from detector.engine.history import NEVER, holds, magnitude, slot_of
from detector.engine.links import LINK, NO_SOURCE, healthy_admittance, zone_of
from detector.engine.restraint import decay, hold, level
from microgrid import signals
from microgrid.jit import Record, Records, inner

# With a line's current unknown, a swing between inverters can look like a fault beyond the bus. As a
# distance relay does, an alarm then needs a sudden fall in voltage, and current flowing the right way.
COLLAPSE = 0.25  # of nominal voltage
COLLAPSE_MEMORY = 0.1  # s
FORWARD = cmath.exp(-0.25j * math.pi)  # midway between a resistive and an inductive fault path
DIVERGED = 1e9  # A; only nonsense in the telemetry leads here

BUS = np.dtype(
    [
        ("first_link", "i8"),
        ("end_link", "i8"),
        ("period", "f8"),
        ("omega_b", "f8"),
        ("voltage", "f8"),
        ("allowed", "f8"),  # S: the most that the bus draws when healthy
        ("is_one_bus", "?"),  # otherwise it takes in buses that nothing reports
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
        ("is_complete", "?"),  # every link's current is known
        ("is_gross", "?"),  # the active fault shows even with the missing links allowed for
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
        zone = zone_of(site, name)
        bus["allowed"], bus["is_one_bus"] = healthy_admittance(site, zone.buses), len(zone.buses) == 1
        bus["capacitance"] = sum(line.c / 2 * len(zone.buses & set(line.between)) for line in site.active_lines)
        bus["per_volt"] = sum(period / u.l_c for u in site.active_inverters.values() if u.bus == inverter.bus)
        bus["first_link"] = len(links)
        links += zone.links
        bus["end_link"] = len(links)
    return buses, np.array(links, LINK)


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

    is_armed, is_complete, v_doubt = slot.is_armed, True, slot.v_doubt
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
            is_complete = False

    if not through < DIVERGED:
        pause(alarm)
        return  # `last` stays behind, so the next sample starts anew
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
    bus.last, bus.v_b, bus.omega, bus.is_complete = sample, v_b, slot.signals[signals.OMEGA], is_complete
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
    residual = max(0.0, current - bus.allowed * magnitude(bus.v_b))
    if alarm.is_active:
        bus.collapsed_at = NEVER  # that fall is explained; the swing that follows must not raise it again
    if not bus.is_complete:
        is_sudden = alarm.is_active or slot.sample - bus.collapsed_at < bus.collapse_memory
        is_forward = (power * FORWARD).real > 0
        gross = max(0.0, residual - beyond * magnitude(bus.v_b)) if is_sudden and is_forward else 0.0
        bus.is_gross = gross > threshold or (bus.is_gross and alarm.is_active)
        # A neighbour that falls silent is no reason to clear a weak fault that only its data could show.
        if bus.is_gross or not alarm.is_active:
            residual = gross
    elif not alarm.is_active:
        bus.is_gross = False
    if observe(alarm, slot, residual, threshold):
        weigh_size(alarm, power.real / threshold**2, (current / threshold) ** 2)
        share = 1 - alarm.forgetting if alarm.is_active else 1.0
        bus.fault_current += share * (residual - bus.fault_current)
    expected = np.nan if np.isnan(size_of(alarm)) else bus.fault_current
    decide(alarm, slot.sample, expected, bus.is_complete and bus.is_one_bus, log, decisions)
