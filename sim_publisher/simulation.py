"""Plays a scenario on a site and hands out the telemetry."""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from microgrid.errors import InputError
from microgrid.signals import SIGNALS, Block, Samples
from microgrid.site import Site
from sim_publisher.plant import stepper
from sim_publisher.plant.circuit import Circuit
from sim_publisher.plant.feeds import build_feeds
from sim_publisher.plant.inverter import build_controllers
from sim_publisher.plant.steady_state import settle
from sim_publisher.plant.switchgear import Switchgear
from sim_publisher.scenario import Injection, Scenario

WARM_UP = 0.05  # s run unseen, in which the sampled plant moves from the phasor solution to its own
SHUNT_RAMP_STAIRS = 50  # a growing busbar fault needs a transition matrix per value, so it grows in stairs
DIVERGED = 1e3  # per unit of voltage
BLOCK = 2000  # samples; bounds the memory that the noise takes


class Simulation:
    """The telemetry is the same however it is cut into reads."""

    def __init__(self, site: Site, scenario: Scenario) -> None:
        self.site, self.scenario = site, scenario
        self.length = round(scenario.seconds * site.sample_rate)
        self._rate = scenario.controller_rate or site.control_rate
        self._steps_per_sample = round(self._rate / site.sample_rate)
        parts, self._noise = np.random.default_rng(scenario.seed).spawn(2)
        noise = site.noise if scenario.noise is None else scenario.noise

        def built(nameplate: float) -> float:
            error = parts.uniform(-1, 1)
            return nameplate * (1 + scenario.mismatch * (np.sign(error) if scenario.mismatch_at_limits else error))

        self._circuit = circuit = Circuit(site, built)
        self.controllers = build_controllers(site, noise)
        self._meters = np.array(
            [(circuit.buses[meter.bus], noise * site.voltage) for meter in site.meters.values()], stepper.METER
        )
        self.feeds = build_feeds(site, circuit, noise)
        system = circuit.state_space()
        x = settle(site, system, self.controllers, self.feeds)
        self._now = np.outer(stepper.PHASE_AXES.conj(), np.concatenate([x, system.C @ x])).real.copy()
        self._before = np.zeros((3, circuit.size + system.B.shape[1]))
        self._switchgear = Switchgear(circuit, 1 / self._rate, self._now, self._before)
        self._ramps = np.zeros(0, stepper.RAMP)
        self._agenda = deque(sorted(self._plan(), key=lambda entry: entry[0]))

        unseen = math.ceil((WARM_UP - min([0.0, *(e.start for e in scenario.events)])) * site.sample_rate)
        self._clocks = np.zeros(1, stepper.CLOCK).view(np.recarray)
        clock = self._clocks[0]
        clock.step, clock.steps_per_sample = -unseen * self._steps_per_sample, self._steps_per_sample
        clock.period, clock.states = 1 / self._rate, circuit.size
        clock.secondary_gain, clock.omega_b = site.secondary_gain, site.omega_b
        clock.is_reference = scenario.reference == "clock"
        clock.theta = parts.uniform(-np.pi, np.pi)
        for done in range(0, unseen, BLOCK):
            self.read(min(BLOCK, unseen - done))

    def blocks(self, size: int = BLOCK) -> Iterator[Block]:
        """The whole run, `size` samples at a time."""
        for start in range(0, self.length, size):
            yield Block(start, self.read(min(size, self.length - start)))

    def read(self, count: int) -> Samples:
        """The next `count` samples, shaped as in a `Block`."""
        sources, steps = len(self.site.sources), count * self._steps_per_sample
        out = np.zeros((count, sources, len(SIGNALS)), np.float32)
        noise = self._noise.standard_normal((steps, sources, 2 * stepper.SENSORS)).view(complex)
        clocks, controllers = np.asarray(self._clocks), np.asarray(self.controllers)
        feeds = self.feeds.terminals, self.feeds.followers, self.feeds.machines
        first = int(clocks["step"][0])
        while (step := int(clocks["step"][0])) < first + steps:
            while self._agenda and self._agenda[0][0] <= step:
                self._agenda.popleft()[1]()
            stop = min(first + steps, self._agenda[0][0]) if self._agenda else first + steps
            gear = self._switchgear
            parts = (clocks, controllers, self._meters, *feeds, self._ramps, gear.poles, gear.transitions())
            if stepper.run(*parts, self._now, self._before, noise, out, first, stop):
                gear.open_at_zero()
        if not np.abs(self._now).max() < DIVERGED * self.site.voltage:
            raise InputError(
                f"site {self.site.name} is unstable: its simulation diverged by {(first + steps) / self._rate:.2f} s;"
                " check the controller gains, the droops and the lines"
            )
        return out

    def _plan(self) -> Iterator[tuple[int, Callable[[], None]]]:
        """Each action of the scenario, with the step before which it is taken."""
        for number, event in enumerate(self.scenario.events):
            start = round(event.start * self._rate)
            end = max(start + 1, round(min(event.end, self.scenario.seconds + 1) * self._rate))
            plan = self._plan_shunt if event.is_shunt else self._plan_inverter_fault
            yield from plan(number, event, start, end)

    def _plan_shunt(
        self, number: int, event: Injection, start: int, end: int
    ) -> Iterator[tuple[int, Callable[[], None]]]:
        bus = self._circuit.buses[self.site.bus_of(event.at) if event.at in self.site.sources else event.at]
        stairs = SHUNT_RAMP_STAIRS if event.ramp else 1
        for stair in range(stairs):
            step = start + round(event.ramp * self._rate * stair / stairs)
            conductance = (stair + 1) / stairs / event.size
            if step < end:
                yield step, functools.partial(self._switchgear.close, number, bus, conductance, event.phases)
        yield end, functools.partial(self._switchgear.trip, number)

    def _plan_inverter_fault(
        self, number: int, event: Injection, start: int, end: int
    ) -> Iterator[tuple[int, Callable[[], None]]]:
        inverter = self.site.sources.index(event.at)
        ramp_steps = round(event.ramp * self._rate)

        def add(size: float) -> None:
            self.controllers[f"{event.kind}_fault"][inverter] += size

        if not ramp_steps:
            yield start, lambda: add(event.size)
            yield end, lambda: add(-event.size)
            return
        row, grown = len(self._ramps), min(ramp_steps, end - start)
        self._ramps = np.append(self._ramps, np.array([(inverter, 0, 0, 0)], stepper.RAMP))

        def grow(per_step: float) -> None:
            self._ramps[event.kind][row] = per_step

        yield start, lambda: grow(event.size / ramp_steps)
        yield start + grown, lambda: grow(0.0)
        yield end, lambda: add(-event.size * grown / ramp_steps)


def simulate(site: Site, scenario: Scenario) -> Samples:
    """A whole run in one array, shaped as in a `Block`."""
    return np.concatenate([block.samples for block in Simulation(site, scenario).blocks()])
