"""A two-axis synchronous machine with its governor and exciter, per unit in the rotor's frame.

    T′_d0·e′_q' = e_fd − e′_q − (X_d − X′_d)·i_d        T′_q0·e′_d' = −e′_d + (X_q − X′_q)·i_q
    2H·ω' = torque of the turbine − Re(ψ·conj(i)) − D·(ω − 1)        ψ = e′_d + (X′_q − X′_d)·i_q + j·e′_q

The circuit holds the stator as the voltage ω·ψ behind R and X′_d.
"""

import numpy as np

from microgrid.jit import Record, inner
from microgrid.other_sources import Machine

MOST_VALVE = 1.2  # per unit of torque
MOST_FIELD = 5.0  # per unit of voltage

MACHINE = np.dtype(
    [
        *((name, "f8") for name in Machine.model_fields),
        ("torque_ref", "f8"),
        ("v_ref", "f8"),
        ("theta", "f8"),  # of the d axis
        ("speed", "f8"),
        ("e_d", "f8"),
        ("e_q", "f8"),
        ("valve", "f8"),
        ("reheat", "f8"),
        ("v_lag", "f8"),
        ("e_fd", "f8"),
    ],
    align=True,
)


def settle_machine(m: Record, v: complex, i: complex, e: complex, speed: float) -> None:
    """Take the equilibrium with the phasors `v` of the bus, `i` into it and `e` behind X′_d.

    As after a power flow, the governor's and the exciter's references become whatever holds it there.
    """
    flux = e / speed
    m["theta"], m["speed"] = np.angle(flux + 1j * (m["x_q"] - m["x_d_transient"]) * i) - np.pi / 2, speed
    flux, i = (z * np.exp(-1j * m["theta"]) for z in (flux, i))
    m["e_d"], m["e_q"] = (m["x_q"] - m["x_q_transient"]) * i.imag, flux.imag
    m["valve"] = m["reheat"] = (flux * i.conjugate()).real + m["d"] * (speed - 1)
    m["torque_ref"] = m["valve"] + (speed - 1) / m["droop"]
    m["e_fd"] = m["e_q"] + (m["x_d"] - m["x_d_transient"]) * i.real
    m["v_lag"] = m["e_fd"] / m["k"]
    m["v_ref"] = abs(v) + m["v_lag"]


@inner
def step_machine(m: Record, v: complex, i: complex, period: float) -> complex:
    """One forward Euler step. Returns the voltage behind X′_d."""
    flux = complex(m.e_d + (m.x_q_transient - m.x_d_transient) * i.imag, m.e_q)
    slip = m.speed - 1
    m.speed += period / (2 * m.h) * (_govern(m, slip, period) - (flux * i.conjugate()).real - m.d * slip)
    m.e_q += period / m.t_d0 * (m.e_fd - m.e_q - (m.x_d - m.x_d_transient) * i.real)
    m.e_d += period / m.t_q0 * ((m.x_q - m.x_q_transient) * i.imag - m.e_d)
    _excite(m, m.v_ref - abs(v), period)
    return m.speed * flux


@inner
def _govern(m: Record, slip: float, period: float) -> float:
    """TGOV1: a limited lag T1, then the lead T2 over the lag T3. Returns the turbine's torque."""
    torque = m.reheat + m.t_2 / m.t_3 * (m.valve - m.reheat)
    m.reheat += period / m.t_3 * (m.valve - m.reheat)
    m.valve = min(max(m.valve + period / m.t_1 * (m.torque_ref - slip / m.droop - m.valve), 0.0), MOST_VALVE)
    return torque


@inner
def _excite(m: Record, error: float, period: float) -> None:
    """SEXS: the lead T_A over the lag T_B, then the gain K with a limited lag T_E."""
    lead = m.v_lag + m.t_a / m.t_b * (error - m.v_lag)
    m.v_lag += period / m.t_b * (error - m.v_lag)
    m.e_fd = min(max(m.e_fd + period / m.t_e * (m.k * lead - m.e_fd), 0.0), MOST_FIELD)
