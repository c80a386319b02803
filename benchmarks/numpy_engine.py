"""The baseline for the engine's speed: the same bank in NumPy, vectorised over inverters and faults.

It steps sample by sample through the same observers, thresholds and alarm counters. It leaves out what the
reference site's gap-free data does not need (gaps, limiting, VSM, sizes), which only flatters it.
"""

import numpy as np

from detector.bank import Bank
from detector.engine.alarms import CLEAR_RATIO, build_alarms
from detector.engine.busbar_observers import build_buses
from detector.engine.history import BRIDGE, BUSBAR, OMEGA_N, V_N
from detector.engine.inverter_observers import NORMAL, build_units
from detector.engine.model import I_L, I_O, V_B, V_I_REF, V_O, D
from detector.engine.state import ARMING
from microgrid import signals as s
from microgrid.signals import Samples

SET_POINTS = slice(OMEGA_N, V_N + 1)


def raised_alarms(bank: Bank, samples: Samples) -> list[tuple[int, int, int]]:
    """The sample, inverter and fault of each alarm that is raised."""
    units, tracks, set_points, thresholds = build_units(bank)
    buses, links = build_buses(bank)
    alarms, unit, bus = build_alarms(bank), units[0], buses[0]
    own = np.take_along_axis(tracks, units["track_of"], axis=1)
    step, floor, weight = (np.array(a) for a in (own["step"][:, :, NORMAL], thresholds["floor"], thresholds["weight"]))
    droop, allowed, per_volt = set_points["droop"][:, SET_POINTS].copy(), buses["allowed"], buses["per_volt"]
    pole, hold, short_hold, dead_band = (unit[name] for name in ("power_pole", "hold", "short_hold", "jump_dead_band"))
    near = np.repeat(np.arange(len(buses)), buses["end_link"] - buses["first_link"])
    at_bus = (near == np.arange(len(buses))[:, None]).astype(float)
    line = {name: links[name].copy() for name in links.dtype.names}
    i_base = (units["rating"] / units["voltage"])[:, None]
    bridge_hold = np.array([hold, short_hold, short_hold, hold])

    rows = samples.astype(float)
    pairs = (rows[..., d] + 1j * rows[..., d + 1] for d in (s.I_LD_REF, s.V_ID_REF, s.V_BD))
    inputs = np.stack([rows[..., s.V_OD_REF], *pairs], axis=-1)[:, :, None].repeat(4, axis=2)
    slips = -1j * (rows[..., s.OMEGA] - unit["omega_b"])
    v_fars = inputs[:, line["source"], 0, V_B] * np.exp(
        1j * (rows[:, line["source"], s.ALPHA] - rows[:, near, s.ALPHA])
    )
    drops = inputs[:, near, 0, V_B] - v_fars
    reported = rows[..., [s.OMEGA, s.V_OD_REF]] - rows[..., [s.OMEGA_N, s.V_N]]

    x = (own["equilibrium"] @ inputs[0][..., None])[..., 0]
    S = last_s = x[:, SET_POINTS, V_O] * x[:, SET_POINTS, I_O].conj()
    i_line, skew, line_jump = drops[0] * line["admittance"], np.zeros(len(links), complex), np.zeros(len(links))
    terms, residual, v_held = np.zeros(weight.shape), np.zeros(floor.shape), np.zeros(len(buses))
    smoothed, doubt = np.zeros((len(buses), 3), complex), np.zeros(floor.shape)
    is_active, run, found = np.zeros(floor.shape, bool), np.zeros(floor.shape, int), []
    for k in range(1, len(rows)):
        u, last_u = inputs[k], inputs[k - 1]
        z = np.concatenate([x, last_u, u, slips[k - 1, :, None, None] * x[..., I_L : I_O + 1]], axis=-1)
        x = (step @ z[..., None])[..., 0]
        change = u[:, 0] - last_u[:, 0]
        jump = np.maximum(abs(change[:, V_B]) - dead_band, 0)

        across = u[:, 0, V_I_REF] + x[:, BRIDGE, D] - x[:, BRIDGE, V_O]
        smoothed += (1 - short_hold) * (np.column_stack([across, change[:, V_I_REF:]]) - smoothed)
        terms[:, BRIDGE, :4] = np.maximum(np.column_stack([abs(smoothed), jump]), terms[:, BRIDGE, :4] * bridge_hold)
        residual[:, BRIDGE] = abs(x[:, BRIDGE, D])

        i_o = x[:, SET_POINTS, I_O]
        power = x[:, SET_POINTS, V_O] * i_o.conj()
        S, last_s = pole * S + (1 - pole) * (power + last_s) / 2, power
        values = [
            abs(power),
            abs(power - S),
            (i_base * jump[:, None]).repeat(2, 1),
            abs(i_o) ** 2 * unit["voltage"] / i_base,
        ]
        terms[:, SET_POINTS, :4] = pole * terms[:, SET_POINTS, :4] + (1 - pole) * droop[..., None] * np.stack(
            values, -1
        )
        residual[:, SET_POINTS] = abs(reported[k] + droop * np.column_stack([S[:, 0].real, S[:, 1].imag]))

        i_line = line["pole"] * np.exp(slips[k - 1, near] * unit["period"]) * i_line
        i_line += line["last_gain"] * drops[k - 1] + line["gain"] * drops[k]
        far_step, voltage = v_fars[k] - v_fars[k - 1], abs(u[:, 0, V_B])
        line_jump = line["fade"] * line_jump + line["per_volt"] * (
            jump[near] + np.maximum(abs(far_step) - dead_band, 0)
        )
        skew = line["pole"] * skew + line["per_volt"] * far_step
        v_held = np.maximum(voltage, v_held * bus["load_hold"])
        through = np.maximum(abs(x[:, BUSBAR, I_O]) + at_bus @ abs(i_line), terms[:, BUSBAR, 0] * hold)
        jumped = np.maximum(per_volt * jump, terms[:, BUSBAR, 1] * short_hold)
        terms[:, BUSBAR] = np.column_stack(
            [through, jumped, at_bus @ line_jump, at_bus @ abs(skew), allowed * (v_held - voltage)]
        )
        residual[:, BUSBAR] = np.maximum(abs(x[:, BUSBAR, I_O] - at_bus @ i_line) - allowed * voltage, 0)

        doubt *= pole
        if k < ARMING / unit["period"]:
            doubt[:, SET_POINTS] = np.maximum(doubt[:, SET_POINTS], 1.5 * residual[:, SET_POINTS])
            continue
        threshold = floor + doubt + (weight * terms).sum(axis=-1)
        run = (run + 1) * np.where(is_active, residual <= CLEAR_RATIO * threshold, residual > threshold)
        changes = run >= np.where(is_active, alarms["clear_after"], alarms["raise_after"])
        if changes.any():
            found += [(k, int(inverter), int(fault)) for inverter, fault in np.argwhere(changes & ~is_active)]
            is_active ^= changes
            run[changes] = 0
    return found
