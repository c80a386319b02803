"""The observers that need only an inverter's own samples: ω_n, V_n and bridge, and î_o for its busbar."""

import math

import numpy as np

from detector.bank import Bank, Observer
from detector.engine import model, restraint
from detector.engine.alarms import decide, observe, pause, size_of, weigh_size
from detector.engine.history import BRIDGE, BUSBAR, OMEGA_N, V_N, magnitude
from detector.engine.intake import UNSEEN_SWING
from detector.engine.model import I_L, I_O, PHI, ROTATING, STATES, V_O, Z_INPUT, Z_LAST_INPUT, Z_ROTATION, Z_SIZE, D
from detector.engine.restraint import THRESHOLD, decay, hold, level
from microgrid import signals
from microgrid.jit import Record, Records, inner
from microgrid.signals import FAULTS
from microgrid.site import Inverter, Site

FAULT_COUNT = len(FAULTS)
NORMAL, LIMITED = range(2)
NEAR_LIMIT = 0.97  # of the current limit, above which the voltage loop's equation is not trusted
LIMIT_TAIL = 0.5e-3  # s for which it stays distrusted
VSM_SMOOTHING = 0.1e-3  # s; the swing equation is inverted by a difference, which needs a little filtering
# Ratings by which the power may have strayed, unseen, during a gap: by a load step at any time, and by a
# short circuit as far as the voltages moved across the gap.
GAP_LOAD, GAP_POWER = 2.0, 10.0
GAP_VOLTAGE = 3.0  # V of error in d̂ for each volt that may have moved unseen; a hidden short circuit gives 2.5
GAP_TAIL = 0.5e-3  # s that count as part of a gap, while î_o recovers
DOUBT_MARGIN = 1.5
DIVERGED = 1e6  # ratings

# One observer's arithmetic. Faults whose gains are the same share a track.
TRACK = np.dtype(
    [
        ("step", "c16", (2, STATES, Z_SIZE)),
        ("equilibrium", "c16", (STATES, model.INPUTS)),
        ("x", "c16", STATES),
    ],
    align=True,
)

# A set-point's observer keeps its own estimate of P or Q.
SET_POINT = np.dtype(
    [
        ("droop", "f8"),
        ("nominal", "f8"),
        ("s", "c16"),
        ("S", "c16"),
        ("error", "f8"),  # the signed residual
        ("error_before_gap", "f8"),
        ("doubt_before_gap", "f8"),
        ("most_doubt", "f8"),
    ],
    align=True,
)

UNIT = np.dtype(
    [
        ("period", "f8"),
        ("omega_b", "f8"),
        ("rating", "f8"),
        ("voltage", "f8"),
        ("is_vsm", "?"),
        ("power_pole", "f8"),  # per sample, like the four that follow
        ("hold", "f8"),
        ("short_hold", "f8"),
        ("vsm_pole", "f8"),
        ("bridge_pole", "f8"),
        ("jump_dead_band", "f8"),
        ("near_limit", "f8"),  # A
        ("limit_tail", "i8"),
        ("phi_from_u", "c16", model.INPUTS),  # the voltage loop's equation, solved for φ
        ("phi_from_x", "c16", STATES),
        ("tracks", "i8"),
        ("track_of", "i8", FAULT_COUNT),
        ("z", "c16", Z_SIZE),
        ("omega", "f8"),  # at the last sample
        ("omega_n", "f8"),
        ("limited_for", "i8"),
        ("jump", "f8"),
        ("v_inductor", "c16"),  # across L_f, smoothed
        ("command_step", "c16"),  # of v*_i in a sample, smoothed
        ("v_b_step", "c16"),
    ],
    align=True,
)


def build_units(bank: Bank) -> tuple[Records, Records, Records, Records]:
    """The arrays `units`, `tracks`, `set_points` and `thresholds`, each with a row per inverter."""
    site, count = bank.site, len(bank.site.active_inverters)
    units = np.zeros(count, UNIT)
    tracks, set_points, thresholds = (np.zeros((count, FAULT_COUNT), kind) for kind in (TRACK, SET_POINT, THRESHOLD))
    observers = {(observer.inverter, observer.fault): observer for observer in bank.observers}
    for number, (name, inverter) in enumerate(site.active_inverters.items()):
        own = [observers[name, fault] for fault in FAULTS]
        _set_unit(units[number], tracks[number], site, inverter, own)
        set_points["droop"][number, [OMEGA_N, V_N]] = inverter.m_p, inverter.n_q
        set_points["nominal"][number, [OMEGA_N, V_N]] = site.omega_b, site.voltage
        for threshold, observer in zip(thresholds[number], own, strict=True):
            restraint.set_threshold(threshold, observer)
    return units, tracks, set_points, thresholds


def _set_unit(unit: Record, tracks: Records, site: Site, inverter: Inverter, observers: list[Observer]) -> None:
    period = 1 / site.sample_rate
    unit["period"], unit["omega_b"], unit["voltage"] = period, site.omega_b, site.voltage
    unit["rating"], unit["is_vsm"] = inverter.rating, inverter.control == "vsm"
    unit["power_pole"] = math.exp(-period * inverter.omega_c)
    unit["hold"] = math.exp(-period / restraint.HOLD)
    unit["short_hold"] = math.exp(-period / restraint.SHORT_HOLD)
    unit["vsm_pole"] = math.exp(-period / VSM_SMOOTHING)
    unit["jump_dead_band"] = restraint.JUMP_DEAD_BAND * site.noise * site.voltage
    unit["near_limit"] = NEAR_LIMIT * (inverter.current_limit or math.inf) * inverter.rating / site.voltage
    unit["limit_tail"] = 1 + math.ceil(LIMIT_TAIL / period)
    matrices = model.inverter_model(inverter, site.omega_b)
    unit["phi_from_u"] = matrices.M[model.VOLTAGE_LOOP] / inverter.k_iv
    unit["phi_from_x"] = np.eye(STATES)[PHI] - matrices.C[model.VOLTAGE_LOOP] / inverter.k_iv

    bridge = observers[BRIDGE]
    unit["bridge_pole"] = math.exp(
        -period * model.slowest_decay(inverter, site.omega_b, bridge.gain, bridge.limited_gain)
    )

    gains = [(observer.gain, observer.limited_gain or observer.gain) for observer in observers]
    distinct = [pair for index, pair in enumerate(gains) if pair not in gains[:index]]
    unit["tracks"], unit["track_of"] = len(distinct), [distinct.index(pair) for pair in gains]
    for track, pair in zip(tracks, distinct, strict=False):
        track["step"] = [model.discretise(matrices, model.unpack_gain(gain), period) for gain in pair]
        track["equilibrium"] = model.equilibrium(matrices, model.unpack_gain(pair[NORMAL]))


@inner
def start(unit: Record, tracks: Records, set_points: Records, thresholds: Records, slot: Record) -> None:
    """Begin from the steady state that the first sample implies."""
    _read_inputs(unit, slot)
    for index in range(unit.tracks):
        for row in range(STATES):
            total = 0j
            for column in range(model.INPUTS):
                total += tracks[index].equilibrium[row, column] * unit.z[Z_INPUT + column]
            tracks[index].x[row] = total
    unit.omega, unit.omega_n = slot.signals[signals.OMEGA], slot.signals[signals.OMEGA_N]
    unit.limited_for, unit.jump = 0, 0.0
    unit.v_inductor = unit.command_step = unit.v_b_step = 0j
    for fault in range(OMEGA_N, FAULT_COUNT):
        restraint.reset(thresholds[fault])
    for fault in range(OMEGA_N, V_N + 1):
        point, x = set_points[fault], tracks[unit.track_of[fault]].x
        point.s = point.S = x[V_O] * x[I_O].conjugate()
        point.error = point.error_before_gap = point.doubt_before_gap = 0.0
        point.most_doubt = np.inf


@inner
def has_diverged(unit: Record, set_points: Records) -> bool:
    """Only nonsense, such as an ω of many times nominal, can drive the estimates this far."""
    return not magnitude(set_points[OMEGA_N].S) < DIVERGED * unit.rating


@inner
def note_gap(
    unit: Record, set_points: Records, thresholds: Records, after: Record, missing: int, was_settled: bool
) -> None:
    """Bound how wrong d̂, P̂ and Q̂ can come out of a gap. `_update_set_point` claims only what it needs."""
    command = complex(after.signals[signals.V_ID_REF], after.signals[signals.V_IQ_REF])
    v_b = complex(after.signals[signals.V_BD], after.signals[signals.V_BQ])
    moved = magnitude(command - unit.z[Z_INPUT + model.V_I_REF]) + magnitude(v_b - unit.z[Z_INPUT + model.V_B])
    moved += thresholds[BRIDGE].term[restraint.INDUCTOR]
    thresholds[BRIDGE].doubt += GAP_VOLTAGE * (moved + UNSEEN_SWING * unit.voltage)
    power = unit.rating * (GAP_LOAD + GAP_POWER * min(moved / unit.voltage, 1.0))
    share = (1 - unit.power_pole) * (missing + GAP_TAIL / unit.period)
    for fault in range(OMEGA_N, V_N + 1):
        point = set_points[fault]
        if was_settled:
            point.error_before_gap = point.error
            point.most_doubt = point.doubt_before_gap = thresholds[fault].doubt
        point.most_doubt += point.droop * power * share


@inner
def update(unit: Record, tracks: Records, set_points: Records, thresholds: Records, slot: Record) -> None:
    """Advance the estimates and the restraint by one sample."""
    z = unit.z
    for column in range(model.INPUTS):
        z[Z_LAST_INPUT + column] = z[Z_INPUT + column]
    _read_inputs(unit, slot)
    is_near_limit = magnitude(z[Z_INPUT + model.I_L_REF]) > unit.near_limit
    unit.limited_for = unit.limit_tail if is_near_limit else max(unit.limited_for - 1, 0)
    for index in range(unit.tracks):
        _step_track(unit, tracks[index])
    slot.i_o = tracks[unit.track_of[BUSBAR]].x[I_O] * slot.turn

    unit.jump = max(0.0, magnitude(z[Z_INPUT + model.V_B] - z[Z_LAST_INPUT + model.V_B]) - unit.jump_dead_band)
    _restrain_bridge(unit, tracks[unit.track_of[BRIDGE]], thresholds[BRIDGE])
    if not slot.is_made_up:
        thresholds[BRIDGE].doubt = decay(thresholds[BRIDGE].doubt, unit.bridge_pole)
    for fault in range(OMEGA_N, V_N + 1):
        _update_set_point(unit, tracks[unit.track_of[fault]], set_points[fault], thresholds[fault], slot, fault)
    unit.omega, unit.omega_n = slot.signals[signals.OMEGA], slot.signals[signals.OMEGA_N]


@inner
def judge(
    unit: Record,
    tracks: Records,
    set_points: Records,
    thresholds: Records,
    alarms: Records,
    slot: Record,
    log: Record,
    decisions: Records,
) -> None:
    for fault in range(OMEGA_N, FAULT_COUNT):
        alarm = alarms[fault]
        # After a gap, doubt covers each residual's error, except that of the inverted swing equation.
        if not (slot.is_settled if fault == OMEGA_N and unit.is_vsm else slot.is_armed):
            pause(alarm)
            continue
        # Each of these residuals is the fault's size times a known signal.
        if fault == BRIDGE:
            error, per_size = tracks[unit.track_of[BRIDGE]].x[D], -unit.z[Z_INPUT + model.V_I_REF]
        else:
            error, per_size = complex(set_points[fault].error), complex(set_points[fault].nominal)
        threshold, scale = level(thresholds[fault]), magnitude(per_size)
        if observe(alarm, slot, magnitude(error), threshold):
            weigh_size(alarm, (error * per_size.conjugate()).real / threshold**2, (scale / threshold) ** 2)
        decide(alarm, slot.sample, abs(size_of(alarm)) * scale, True, log, decisions)


@inner
def _read_inputs(unit: Record, slot: Record) -> None:
    row = slot.signals
    unit.z[Z_INPUT + model.V_OD_REF] = row[signals.V_OD_REF]
    unit.z[Z_INPUT + model.I_L_REF] = complex(row[signals.I_LD_REF], row[signals.I_LQ_REF])
    unit.z[Z_INPUT + model.V_I_REF] = complex(row[signals.V_ID_REF], row[signals.V_IQ_REF])
    unit.z[Z_INPUT + model.V_B] = complex(row[signals.V_BD], row[signals.V_BQ])


@inner
def _step_track(unit: Record, track: Record) -> None:
    z, x, step = unit.z, track.x, track.step
    mode = LIMITED if unit.limited_for else NORMAL
    for row in range(STATES):
        z[row] = x[row]
    for row in range(ROTATING):
        z[Z_ROTATION + row] = -1j * (unit.omega - unit.omega_b) * x[I_L + row]
    for row in range(STATES):
        total = 0j
        for column in range(Z_SIZE):
            total += step[mode, row, column] * z[column]
        x[row] = total
    if mode == LIMITED:
        phi = unit.phi_from_x[V_O] * x[V_O] + unit.phi_from_x[I_O] * x[I_O]
        for column in range(model.INPUTS):
            phi += unit.phi_from_u[column] * z[Z_INPUT + column]
        x[PHI] = phi


@inner
def _restrain_bridge(unit: Record, track: Record, threshold: Record) -> None:
    z, share = unit.z, 1 - unit.short_hold
    command = z[Z_INPUT + model.V_I_REF]
    # d̂ averages the errors that these cause, so they are averaged alike, which also drops their noise.
    unit.v_inductor += share * (command + track.x[D] - track.x[V_O] - unit.v_inductor)
    unit.command_step += share * (command - z[Z_LAST_INPUT + model.V_I_REF] - unit.command_step)
    unit.v_b_step += share * (z[Z_INPUT + model.V_B] - z[Z_LAST_INPUT + model.V_B] - unit.v_b_step)
    hold(threshold, restraint.INDUCTOR, magnitude(unit.v_inductor), unit.hold)
    hold(threshold, restraint.COMMAND, magnitude(unit.command_step), unit.short_hold)
    hold(threshold, restraint.SLEW, magnitude(unit.v_b_step), unit.short_hold)
    hold(threshold, restraint.BRIDGE_JUMP, unit.jump, unit.hold)
    hold(threshold, restraint.BRIDGE_LIMITING, unit.voltage if unit.limited_for else 0.0, unit.hold)


@inner
def _update_set_point(unit: Record, track: Record, point: Record, threshold: Record, slot: Record, fault: int) -> None:
    row, pole = slot.signals, unit.power_pole
    s = track.x[V_O] * track.x[I_O].conjugate()
    mean_s = 0.5 * (s + point.s)
    point.s, point.S = s, pole * point.S + (1 - pole) * mean_s
    is_swing = fault == OMEGA_N and unit.is_vsm
    swing = point.droop * magnitude(s - point.S)
    if is_swing:
        # The set-point that the swing equation acted on, less the one that was reported.
        acted = (row[signals.OMEGA] - pole * unit.omega) / (1 - pole) + point.droop * mean_s.real
        error = acted - 0.5 * (row[signals.OMEGA_N] + unit.omega_n)
        point.error = error + unit.vsm_pole * (point.error - error)
        swing += abs(row[signals.OMEGA_N] - unit.omega_n) / (1 - unit.vsm_pole)
    elif fault == OMEGA_N:
        point.error = np.float64(row[signals.OMEGA]) - row[signals.OMEGA_N] + point.droop * point.S.real
    else:
        point.error = np.float64(row[signals.V_OD_REF]) - row[signals.V_N] + point.droop * point.S.imag

    i_base = unit.rating / unit.voltage
    power = point.droop * magnitude(s)
    # In the order of the bank's TERMS, each turned by the droop into the residual's unit.
    values = (
        power,
        swing,
        point.droop * i_base * unit.jump,
        point.droop * unit.rating * (magnitude(track.x[I_O]) / i_base) ** 2,
        power if unit.limited_for else 0.0,
    )
    for term in range(restraint.TERM_COUNT):
        if is_swing:
            hold(threshold, term, values[term], unit.hold)
        else:
            threshold.term[term] = decay(threshold.term[term], pole) + (1 - pole) * values[term]

    # After a start or a gap, a change in the residual may be an error in Ŝ. That would fade with the power
    # filter, and so does this doubt; a fault would stay, and outlast it.
    threshold.doubt = decay(threshold.doubt, pole)
    if not slot.is_settled and not is_swing:
        claimed = point.doubt_before_gap + DOUBT_MARGIN * abs(point.error - point.error_before_gap)
        threshold.doubt = max(threshold.doubt, min(claimed, point.most_doubt))
