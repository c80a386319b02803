"""The phasor solution from which a run starts, so that the plant is settled at once."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import root

from microgrid.errors import InputError
from microgrid.jit import Records
from microgrid.site import Site
from sim_publisher.plant.circuit import I_L, I_O, STATES_PER_INVERTER, V_O, Array, StateSpace
from sim_publisher.plant.feeds import Feeds

Phasors = NDArray[np.complex128]


def settle(site: Site, system: StateSpace, controllers: Records, feeds: Feeds) -> Phasors:
    """Set every controller's and source's states to their equilibrium, and return the circuit's states as phasors."""
    islands: list[list[int]] = []
    for number, follows in enumerate(controllers.follows):
        if follows < 0:
            islands.append([number])
        else:
            next(island for island in islands if follows in island).append(number)
    phasors, unfed = [], dict(enumerate(site.other_sources))
    for island in islands:
        buses = site.reachable(site.bus_of(site.sources[island[0]]), site.active_lines)
        fed = [number for number, name in unfed.items() if site.bus_of(name) in buses]
        unfed = {number: name for number, name in unfed.items() if number not in fed}
        phasors.append(_settle_island(site, system, controllers, np.array(island), feeds, fed))
    for name in unfed.values():
        raise InputError(f"meters.{name}: its source needs a line in service to a grid-forming inverter")
    return np.sum(phasors, axis=0)


def _settle_island(
    site: Site, system: StateSpace, controllers: Records, members: NDArray[np.int64], feeds: Feeds, fed: list[int]
) -> Phasors:
    c, first = controllers[members], STATES_PER_INVERTER * members
    terminals, inputs = feeds.terminals[fed], [*members, *(len(controllers) + number for number in fed)]

    @functools.cache
    def response(omega: float) -> Phasors:
        return np.asarray(np.linalg.solve(1j * omega * np.eye(len(system.A)) - system.A, system.B[:, inputs]), complex)

    def unpack(per_unit: Array) -> tuple[float, float, float, Phasors]:
        omega, omega_n, v_n, *bridges = per_unit
        v_i = site.voltage * np.array(bridges).view(complex)
        return omega * site.omega_b, omega_n * site.omega_b, v_n * site.voltage, v_i

    def mismatch(per_unit: Array) -> Array:
        omega, omega_n, v_n, v_i = unpack(per_unit)
        x = response(omega) @ v_i
        v_o = x[first + V_O]
        S = v_o * x[first + I_O].conj()
        surplus = (system.C[terminals["bus"]] @ x) * x[terminals["current"]].conj() - terminals["dispatch"]
        # Secondary control holds the frequency and the first voltage; droop alone holds the set-points.
        held = (omega, abs(v_o[0])) if site.secondary_gain else (omega_n, v_n)
        return np.concatenate(
            [
                [held[0] - site.omega_b, held[1] - site.voltage, v_o[0].imag],
                omega_n - c.m_p * S.real - omega,
                v_n - c.n_q * S.imag - abs(v_o),
                (surplus / terminals["i_base"]).view(float),
            ]
        )

    solution = root(mismatch, np.array([1.0, 1.0, 1.0, *[1.0, 0.0] * len(inputs)]), tol=1e-10)
    if np.abs(solution.fun).max() > 1e-6 * site.voltage:
        raise InputError(f"site {site.name} has no steady state; check its loads against its ratings and lines")
    omega, omega_n, v_n, v_i = unpack(solution.x)
    x = response(omega) @ v_i
    for number, terminal, e in zip(fed, terminals, v_i[len(members) :], strict=True):
        feeds.settle(number, system.C[terminal["bus"]] @ x, x[terminal["current"]], e, omega / site.omega_b)
    v_i = v_i[: len(members)]
    c.theta = np.angle(x[first + V_O])
    i_l, v_o, i_o, v_i = (z * np.exp(-1j * c.theta) for z in (x[first + I_L], x[first + V_O], x[first + I_O], v_i))
    c.omega, c.omega_n, c.v_n, c.S = omega, omega_n, v_n, v_o * i_o.conj()
    c.phi = (i_l - c.feedforward * i_o - 1j * c.omega_b * c.c_f * v_o) / c.k_iv
    c.gamma = (v_i - 1j * c.omega_b * c.l_f * i_l) / c.k_ic
    controllers[members] = c
    return x
