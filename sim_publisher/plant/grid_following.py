"""A grid-following inverter: a PLL, a power loop and a current loop, per unit in the PLL's frame."""

import numpy as np

from microgrid.jit import Record, inner
from microgrid.other_sources import GridFollowing

PLL_RANGE = 0.2  # per unit of frequency; without it a PLL runs away on the dead bus of a close fault

FOLLOWER = np.dtype(
    [
        *((name, "f8") for name in GridFollowing.model_fields),
        ("theta", "f8"),
        ("speed", "f8"),  # the PLL's frequency
        ("pll_integral", "f8"),
        ("S", "c16"),
        ("power_integral", "c16"),
        ("current_integral", "c16"),
    ],
    align=True,
)


def settle_follower(f: Record, v: complex, i: complex, e: complex, speed: float) -> None:
    """Take the equilibrium with the phasors `v` of the bus, `i` into it and `e` of the bridge."""
    f["theta"], f["speed"], f["pll_integral"] = np.angle(v), speed, speed - 1
    v, i, e = (z * np.exp(-1j * f["theta"]) for z in (v, i, e))
    f["S"], f["power_integral"], f["current_integral"] = v * i.conjugate(), i, e - v - 1j * f["x"] * i


@inner
def step_follower(f: Record, v: complex, i: complex, period: float) -> complex:
    """One step of the controller. Returns the bridge voltage."""
    f.speed = 1 + min(max(f.k_p_pll * v.imag + f.pll_integral, -PLL_RANGE), PLL_RANGE)
    f.pll_integral = min(max(f.pll_integral + period * f.k_i_pll * v.imag, -PLL_RANGE), PLL_RANGE)

    power_error = (complex(f.p, f.q) - f.S).conjugate()
    f.S += period / f.t_power * (v * i.conjugate() - f.S)
    i_ref = f.k_p_power * power_error + f.power_integral
    if abs(i_ref) > f.current_limit:
        i_ref *= f.current_limit / abs(i_ref)
    else:
        f.power_integral += period * f.k_i_power * power_error

    e = v + 1j * f.x * i + f.k_p_current * (i_ref - i) + f.current_integral
    f.current_integral += period * f.k_i_current * (i_ref - i)
    return e
