"""Runs a bank of the paper's methods: an observer per inverter and fault, and ‖y − ŷ‖ against a fixed threshold."""

import numpy as np

from detector.bank import Bank, Observer
from detector.engine.alarms import decide, observe, pause
from detector.engine.history import slot_of
from detector.engine.intake import admit, is_whole
from detector.engine.model import first_order_hold
from detector.engine.state import State
from detector.paper import model
from detector.paper.model import INPUTS, OUTPUTS, STATES, Array, Model, nonlinearity
from microgrid import signals
from microgrid.jit import Record, Records, inner, kernel
from microgrid.signals import FAULTS, Samples

FAULT_COUNT = len(FAULTS)
WIDTH = INPUTS + OUTPUTS  # a sample is [u, y], in the paper's order
# `step @ z` is the next x̂ and then the residual. z holds x̂, the last sample, this sample and φ(x̂, u) in a row.
Z_LAST, Z_NOW, Z_PHI, Z_SIZE = STATES, STATES + WIDTH, STATES + 2 * WIDTH, 2 * (STATES + WIDTH)

ARMING = 0.08  # s; the slowest pole is near the power filter's, and an observer must arm within 0.1 s
SETTLING = 5e-3  # s after a bridged gap in which nothing is judged
START_ROUNDS = 4  # of the fixed-point iteration that brings φ into the first estimate
DIVERGED = 1e4  # per unit of residual; nothing bounds these observers outside their operating region

OBSERVER = np.dtype(
    [
        ("exists", "?"),  # an infeasible observer is left out
        ("threshold", "f8"),
        ("omega_c", "f8"),
        ("omega_b", "f8"),
        ("droop", "f8"),
        ("scale", "f8", WIDTH),  # a per-unit sample is scale · signals + held
        ("held", "f8", WIDTH),
        ("step", "f8", (STATES + OUTPUTS, Z_SIZE)),
        ("equilibrium", "f8", (STATES + OUTPUTS, Z_SIZE)),
        ("z_size", "i8"),  # LLVM would unroll a loop of constant length, and then not vectorise it
        ("alpha", "f8"),  # as last reported
        ("out", "f8", STATES + OUTPUTS),
        ("phi", "f8", STATES),
        ("z", "f8", Z_SIZE),
    ],
    align=True,
)


class PaperObservers:
    """Each needs only its own inverter's samples, so none ever waits for a neighbour."""

    def __init__(self, bank: Bank, state: State) -> None:
        site, self._state = bank.site, state
        self._arming, self._settling = (round(seconds * site.sample_rate) for seconds in (ARMING, SETTLING))
        numbers = {name: number for number, name in enumerate(site.active_inverters)}
        self._observers = np.zeros((len(numbers), FAULT_COUNT), OBSERVER)
        for observer in bank.observers:
            record = self._observers[numbers[observer.inverter], FAULTS.index(observer.fault)]
            _build(record, model.paper_model(site, site.inverters[observer.inverter]), observer, 1 / site.sample_rate)

    def advance(self, source: int, start: int, count: int, balance: bool) -> int:
        state = self._state
        return _advance(
            source, start, count, self._arming, self._settling,
            state.staging, state.streams, state.ring, state.alarms, state.logs, state.decisions, self._observers,
        )  # fmt: skip

    def release(self, inverter: int, until: int) -> None:
        pass

    def restart(self, inverter: int) -> None:
        pass

    def resume_busbar(self, inverter: int, residual: float) -> None:
        pass

    def cursor(self, inverter: int) -> int:
        return int(self._state.streams["head"][inverter])

    def is_located(self, inverter: int) -> bool:
        return True


def _build(record: Record, m: Model, observer: Observer, period: float) -> None:
    """x̂' = (A − L·C)·x̂ + (B − L·D)·u + L·y + φ(x̂, u), stepped exactly but for φ, which is held."""
    record["exists"], record["threshold"], record["z_size"] = True, observer.floor, Z_SIZE
    record["omega_c"], record["omega_b"], record["droop"] = m.omega_c, m.omega_b, m.droop
    record["scale"] = 1 / np.concatenate([m.u_base, m.y_base])
    if observer.held_v_b is not None:
        v_b = [model.U_V_BD, model.U_V_BQ]
        record["scale"][v_b], record["held"][v_b] = 0, observer.held_v_b / m.u_base[v_b]
    L = np.array(observer.gain)
    closed, driven = m.A - L @ m.C, np.hstack([m.B - L @ m.D, L, np.eye(STATES)])
    F, G_0, G_1 = first_order_hold(closed, driven, period)
    record["step"][:STATES] = np.hstack([F, G_0[:, :WIDTH], G_1[:, :WIDTH], (G_0 + G_1)[:, WIDTH:]])
    record["equilibrium"][:STATES, Z_NOW:] = np.linalg.solve(-closed, driven)
    for matrix in (record["step"], record["equilibrium"]):
        matrix[STATES:] = -m.C @ matrix[:STATES]
        matrix[STATES:, Z_NOW:Z_PHI] += np.hstack([-m.D, np.eye(OUTPUTS)])


@kernel
def _advance(
    source: int,
    start: int,
    count: int,
    arming: int,
    settling: int,
    staging: Samples,
    streams: Records,
    ring: Records,
    alarms: Records,
    logs: Records,
    decisions: Records,
    observers: Records,
) -> int:
    log, stream = logs[0], streams[source]
    for row in range(count):
        if not is_whole(staging[row]):
            continue
        sample = start + row
        gap = admit(stream, ring, source, sample, staging[row])
        if source >= len(observers):
            continue
        if gap < 0:
            stream.armed_at = stream.settled_at = sample + arming
        elif gap > 0:
            stream.settled_at = max(stream.settled_at, sample + settling)
        for due in range(sample - max(gap, 0), sample + 1):
            slot = slot_of(ring, source, due)
            for fault in range(FAULT_COUNT):
                observer, alarm = observers[source, fault], alarms[source, fault]
                if not observer.exists:
                    continue
                residual = _start(observer, slot) if gap < 0 else _step(observer, slot)
                if not residual < DIVERGED:
                    _start(observer, slot)
                    stream.settled_at = due + arming
                if due < stream.settled_at:
                    pause(alarm)
                else:
                    _judge(observer, alarm, slot, residual, log, decisions)
    return log.count


@inner
def _read(observer: Record, slot: Record) -> None:
    """α may wrap, and no equation depends on its level. So both α and α̂ count from the last sample's."""
    z = observer.z
    for column in range(WIDTH):
        z[Z_LAST + column] = z[Z_NOW + column]
        z[Z_NOW + column] = observer.scale[column] * slot.signals[column] + observer.held[column]
    turned = np.float64(slot.signals[signals.ALPHA]) - observer.alpha
    observer.alpha = slot.signals[signals.ALPHA]
    z[model.ALPHA] -= z[Z_LAST + signals.ALPHA]
    z[Z_LAST + signals.ALPHA] = 0.0
    z[Z_NOW + signals.ALPHA] = turned - 2 * np.pi * np.floor(turned / (2 * np.pi) + 0.5)


@inner
def _estimate(observer: Record, matrix: Array) -> float:
    """Advance x̂ by `matrix`. Returns the norm of the residual."""
    z = observer.z
    nonlinearity(z, z[Z_NOW + model.U_OMEGA_N], observer.omega_c, observer.omega_b, observer.droop, observer.phi)
    for row in range(STATES):
        z[Z_PHI + row] = observer.phi[row]
    for row in range(STATES + OUTPUTS):
        total = 0.0
        for column in range(observer.z_size):
            total += matrix[row, column] * z[column]
        observer.out[row] = total
    for row in range(STATES):
        z[row] = observer.out[row]
    squares = 0.0
    for row in range(STATES, STATES + OUTPUTS):
        squares += observer.out[row] ** 2
    return np.sqrt(squares)


@inner
def _start(observer: Record, slot: Record) -> float:
    """Begin where this sample, if it lasted, would leave the observer."""
    for column in range(Z_SIZE):
        observer.z[column] = 0.0
    _read(observer, slot)
    residual = 0.0
    for _ in range(START_ROUNDS):
        residual = _estimate(observer, observer.equilibrium)
    return residual


@inner
def _step(observer: Record, slot: Record) -> float:
    _read(observer, slot)
    return _estimate(observer, observer.step)


@inner
def _judge(observer: Record, alarm: Record, slot: Record, residual: float, log: Record, decisions: Records) -> None:
    if not alarm.is_judging and not alarm.is_active:
        # A residual filter must not start from one raw sample: its threshold was set on filtered ones.
        alarm.is_judging, alarm.residual, alarm.threshold = True, 0.0, observer.threshold
    observe(alarm, slot, residual, observer.threshold)
    decide(alarm, slot.sample, np.nan, True, log, decisions)
