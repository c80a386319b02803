"""The sampled controller of a grid-forming inverter. Complex numbers are d + jq in its own frame."""

import numpy as np

from microgrid.jit import Record, Records, inner
from microgrid.site import Site

SET_POINT_RANGE = 0.15  # the secondary control may move ω_n and V_n this far from nominal

PARAMETERS = ("m_p", "n_q", "omega_c", "k_pv", "k_iv", "k_pc", "k_ic", "feedforward", "l_f", "c_f")
CONTROLLER = np.dtype(
    [
        *((name, "f8") for name in PARAMETERS),
        ("omega_b", "f8"),
        ("voltage", "f8"),
        ("i_max", "f8"),
        ("is_vsm", "?"),
        ("bus", "i8"),
        ("follows", "i8"),  # its predecessor in the secondary control; -1 if it is pinned to nominal
        ("v_noise", "f8"),
        ("i_noise", "f8"),
        # Faults, as fractions.
        ("omega_n_fault", "f8"),
        ("v_n_fault", "f8"),
        ("bridge_fault", "f8"),
        # States.
        ("theta", "f8"),
        ("omega", "f8"),
        ("omega_n", "f8"),
        ("v_n", "f8"),
        ("S", "c16"),
        ("phi", "c16"),
        ("gamma", "c16"),
        # This step's measurements and outputs.
        ("i_l", "c16"),
        ("v_o", "c16"),
        ("i_o", "c16"),
        ("v_od_ref", "f8"),
        ("i_l_ref", "c16"),
        ("v_i_ref", "c16"),
        ("is_limiting", "?"),
        ("shared_omega", "f8"),  # what the secondary control compares between neighbours
        ("shared_voltage", "f8"),
    ],
    align=True,
)


def build_controllers(site: Site, noise: float) -> Records:
    """A controller per inverter in service. It knows the nameplate values, not the real ones."""
    controllers = np.zeros(len(site.active_inverters), CONTROLLER).view(np.recarray)
    last_on_island: dict[str, int] = {}
    for number, unit in enumerate(site.active_inverters.values()):
        c, i_base = controllers[number], unit.rating / site.voltage
        for name in PARAMETERS:
            c[name] = getattr(unit, name)
        c.omega_b, c.voltage, c.is_vsm = site.omega_b, site.voltage, unit.control == "vsm"
        c.i_max = (unit.current_limit or np.inf) * i_base
        c.v_noise, c.i_noise = noise * site.voltage, noise * i_base
        c.bus = list(site.buses).index(unit.bus)
        island = min(site.reachable(unit.bus, site.active_lines))
        c.follows = last_on_island.get(island, -1)
        last_on_island[island] = number
    return controllers


@inner
def compute_outputs(c: Record) -> None:
    """Droop, then the voltage loop, the current limiter and the current loop."""
    if not c.is_vsm:
        c.omega = c.omega_n + c.omega_n_fault * c.omega_b - c.m_p * c.S.real
    c.v_od_ref = c.v_n + c.v_n_fault * c.voltage - c.n_q * c.S.imag
    i_l_ref = c.feedforward * c.i_o + 1j * c.omega_b * c.c_f * c.v_o + c.k_pv * (c.v_od_ref - c.v_o) + c.k_iv * c.phi
    magnitude = np.sqrt(i_l_ref.real**2 + i_l_ref.imag**2)
    c.is_limiting = magnitude > c.i_max
    c.i_l_ref = i_l_ref * (c.i_max / magnitude) if c.is_limiting else i_l_ref
    c.v_i_ref = 1j * c.omega_b * c.l_f * c.i_l + c.k_pc * (c.i_l_ref - c.i_l) + c.k_ic * c.gamma
    c.shared_omega = c.omega + c.m_p * c.S.real
    c.shared_voltage = c.v_o.real + c.n_q * c.S.imag


@inner
def update_states(c: Record, period: float) -> None:
    """One forward Euler step, as firmware takes it."""
    s = c.v_o * c.i_o.conjugate()
    c.theta = wrap(c.theta + period * c.omega)
    if c.is_vsm:
        # The swing equation M·ω' = D·(ω_n − ω) − p, with M = 1/(m_P·ω_c) and D = 1/m_P.
        c.omega += period * c.omega_c * (c.omega_n + c.omega_n_fault * c.omega_b - c.omega - c.m_p * s.real)
    c.S += period * c.omega_c * (s - c.S)
    if not c.is_limiting:
        c.phi += period * (c.v_od_ref - c.v_o)
    c.gamma += period * (c.i_l_ref - c.i_l)


@inner
def update_set_points(c: Record, controllers: Records, gain_per_step: float) -> None:
    """Bidram's distributed secondary control, on a chain whose first inverter is pinned to nominal."""
    if c.follows < 0:
        omega_error, voltage_error = c.omega - c.omega_b, c.v_o.real - c.voltage
    else:
        omega_error = c.shared_omega - controllers[c.follows].shared_omega
        voltage_error = c.shared_voltage - controllers[c.follows].shared_voltage
    c.omega_n = _clamp(c.omega_n - gain_per_step * omega_error, c.omega_b)
    c.v_n = _clamp(c.v_n - gain_per_step * voltage_error, c.voltage)


@inner
def _clamp(value: float, nominal: float) -> float:
    return min(max(value, (1 - SET_POINT_RANGE) * nominal), (1 + SET_POINT_RANGE) * nominal)


@inner
def wrap(angle: float) -> float:
    """The same angle, between −π and π."""
    return angle - 2 * np.pi * np.floor(angle / (2 * np.pi) + 0.5)
