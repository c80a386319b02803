"""Busbar faults and load steps: resistances that close at once and open pole by pole at current zero."""

import functools

import numpy as np

from microgrid.jit import Records
from sim_publisher.plant.circuit import Array, Circuit
from sim_publisher.plant.stepper import POLE

CACHED_TRANSITIONS = 64


class Switchgear:
    """Keeps each phase's transition matrix in step with what is connected.

    `now` and `before` are the stepper's arrays, which switching changes in place.
    """

    def __init__(self, circuit: Circuit, period: float, now: Array, before: Array) -> None:
        self._circuit, self._now, self._before = circuit, now, before
        self._closed: dict[tuple[int, int], tuple[int, float]] = {}  # (event, phase): bus and conductance
        self._opening: list[tuple[int, int]] = []
        self._transition = functools.lru_cache(CACHED_TRANSITIONS)(
            lambda shunts: circuit.transition(np.array(shunts), period)
        )
        self.poles: Records = np.zeros(0, POLE)

    def transitions(self) -> tuple[Array, Array, Array]:
        a, b, c = (self._transition(self._shunts(phase)) for phase in range(3))
        return a, b, c

    def close(self, event: int, bus: int, conductance: float, phases: int) -> None:
        """The bus voltage falls at once, because its inductors cannot yet feed the new path."""
        states = self._circuit.size
        for phase in range(phases):
            self._closed[event, phase] = bus, conductance
            system = self._circuit.state_space(np.array(self._shunts(phase)))
            self._now[phase, states:] = system.C @ self._now[phase, :states]

    def trip(self, event: int) -> None:
        """Let each pole open at its next current zero. Cutting a current puts kilovolts on the bus."""
        self._watch(self._opening + [pole for pole in self._closed if pole[0] == event])

    def open_at_zero(self) -> None:
        """Open the poles whose current crossed zero in the last step, and redo that step from the zero on."""
        states = self._circuit.size
        for key, (phase, bus, v_before) in zip(self._opening, self.poles.tolist(), strict=True):
            now, before = self._now[phase], self._before[phase]
            v_after = now[states + bus]
            if v_before * v_after > 0:
                continue
            del self._closed[key]
            closed_share = v_before / (v_before - v_after) if v_before else 0.0
            at_zero = before[:states] + closed_share * (now[:states] - before[:states])
            now[:] = self._transition(self._shunts(phase)) @ np.concatenate([at_zero, before[states:]])
            now[:states] += closed_share * (at_zero - now[:states])
        self._watch([key for key in self._opening if key in self._closed])

    def _watch(self, keys: list[tuple[int, int]]) -> None:
        self._opening = keys
        self.poles = np.array([(key[1], self._closed[key][0], 0.0) for key in keys], POLE)

    def _shunts(self, phase: int) -> tuple[float, ...]:
        shunts = [0.0] * len(self._circuit.buses)
        for (_, pole_phase), (bus, conductance) in self._closed.items():
            if pole_phase == phase:
                shunts[bus] += conductance
        return tuple(shunts)
