"""Runs a bank of the default method: each inverter's own observers at once, its busbar's when it can."""

import math

import numpy as np

from detector.bank import Bank
from detector.engine import busbar_observers, inverter_observers, model
from detector.engine.alarms import pause
from detector.engine.history import BUSBAR, NEVER, holds, slot_of
from detector.engine.intake import admit, is_whole
from detector.engine.restraint import TERM_COUNT
from detector.engine.state import ARMING, State
from microgrid.jit import Record, Records, inner, kernel
from microgrid.signals import FAULTS, Samples

FAULT_COUNT = len(FAULTS)
SETTLING = 5.0  # time constants of the slowest observer pole, after a gap, in which its errors die down


class OlqbObservers:
    def __init__(self, bank: Bank, state: State) -> None:
        self._state = state
        self._local = inverter_observers.build_units(bank)
        self.buses, self._links = busbar_observers.build_buses(bank)
        site = bank.site
        self._arming = round(ARMING * site.sample_rate)
        decay = min(
            model.slowest_decay(site.inverters[o.inverter], site.omega_b, o.gain, o.limited_gain)
            for o in bank.observers
        )
        self._settling = math.ceil(min(SETTLING / decay, ARMING) * site.sample_rate)
        self.terms = np.zeros((0, 0, FAULT_COUNT, TERM_COUNT), np.float32)

    def keep_terms(self) -> None:
        """Keep each sample's restraint terms in `terms`, indexed like the ring, for fitting their weights."""
        self.terms = np.zeros((len(self.buses), self._state.ring.shape[1], FAULT_COUNT, TERM_COUNT), np.float32)

    def advance(self, source: int, start: int, count: int, balance: bool) -> int:
        """Take `count` samples from the staging area. Returns how many decisions are in the log."""
        state = self._state
        return _advance(
            source, start, count, balance, self._arming, self._settling, state.longest_wait,
            state.staging, state.streams, state.ring, state.alarms, state.logs, state.decisions,
            *self._local, self.buses, self._links, self.terms,
        )  # fmt: skip

    def release(self, inverter: int, until: int) -> None:
        self.buses["released"][inverter] = until

    def restart(self, inverter: int) -> None:
        bus = self.buses[inverter]
        bus["cursor"] = bus["released"] = bus["last"] = NEVER

    def resume_busbar(self, inverter: int, residual: float) -> None:
        self.buses["fault_current"][inverter] = residual

    def cursor(self, inverter: int) -> int:
        return int(self.buses["cursor"][inverter])

    def is_located(self, inverter: int) -> bool:
        return bool(self.buses["is_complete"][inverter])


@kernel
def _advance(
    source: int,
    start: int,
    count: int,
    balance: bool,
    arming: int,
    settling: int,
    longest_wait: int,
    staging: Samples,
    streams: Records,
    ring: Records,
    alarms: Records,
    logs: Records,
    decisions: Records,
    units: Records,
    tracks: Records,
    set_points: Records,
    thresholds: Records,
    buses: Records,
    links: Records,
    terms: Samples,
) -> int:
    log, stream = logs[0], streams[source]
    for row in range(count):
        if not is_whole(staging[row]):
            continue
        sample = start + row
        was_settled = stream.head > stream.settled_at
        gap = admit(stream, ring, source, sample, staging[row])
        if source >= len(units):
            continue
        own = units[source], tracks[source], set_points[source], thresholds[source]
        if gap < 0 or inverter_observers.has_diverged(units[source], set_points[source]):
            stream.armed_at = stream.settled_at = sample + arming
            inverter_observers.start(*own, slot_of(ring, source, sample))
            if not 0 <= sample - buses[source].cursor <= longest_wait + len(staging):
                buses[source].cursor = sample
        elif gap > 0:
            stream.settled_at = max(stream.settled_at, sample + settling)
            inverter_observers.note_gap(
                units[source], set_points[source], thresholds[source], slot_of(ring, source, sample), gap, was_settled
            )
        for due in range(sample - max(gap, 0), sample + 1):
            slot = slot_of(ring, source, due)
            slot.is_armed = due >= stream.armed_at and not slot.is_made_up
            slot.is_settled = due >= stream.settled_at
            inverter_observers.update(*own, slot)
            inverter_observers.judge(*own, alarms[source], slot, log, decisions)
            for fault in range(BUSBAR + 1, FAULT_COUNT):
                _keep_terms(terms, source, due, fault, thresholds[source, fault])

    for inverter in range(len(buses) if balance else 0):
        bus, head, alarm = buses[inverter], streams[inverter].head, alarms[inverter, BUSBAR]
        while bus.cursor < head:
            if head - bus.cursor <= longest_wait and busbar_observers.is_waiting(bus, links, streams, inverter):
                break
            if holds(streams, ring, inverter, bus.cursor):
                busbar_observers.judge(bus, links, thresholds[inverter, BUSBAR], alarm, streams, ring, log, decisions)
                _keep_terms(terms, inverter, bus.cursor, BUSBAR, thresholds[inverter, BUSBAR])
            else:
                pause(alarm)
            bus.cursor += 1
    return log.count


@inner
def _keep_terms(terms: Samples, inverter: int, sample: int, fault: int, threshold: Record) -> None:
    if len(terms):
        for term in range(TERM_COUNT):
            terms[inverter, sample & (terms.shape[1] - 1), fault, term] = threshold.term[term]
