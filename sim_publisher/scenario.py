"""What happens to the simulated plant, and when."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from microgrid.errors import InputError
from microgrid.signals import FAULTS, Fault
from microgrid.site import MOST_NOISE, Site
from microgrid.toml_file import NonNegative, Number, Positive, Table, read_toml, suggestion, validate

PAPER_SIZE: dict[Fault, float] = {"busbar": 0.1, "omega_n": 0.1, "v_n": 0.1, "bridge": 0.1}
PAPER_LENGTH = 0.2  # s
PAPER_SPACING = 1.0  # s from one inverter's fault to the next
EARLIEST_START = -60.0  # s; the time before 0 is simulated too, unseen

# The paper's simultaneous faults on its first inverter. Its caption and its text differ on the first.
COMBINATIONS: tuple[tuple[Fault, ...], ...] = (
    ("busbar", "omega_n"),
    ("busbar", "v_n"),
    ("busbar", "omega_n", "v_n"),
    ("bridge", "v_n"),
    ("bridge", "busbar", "v_n"),
)
NAMED = ("sixteen", "healthy", *FAULTS, *("+".join(faults) for faults in COMBINATIONS))


class Injection(Table):
    """One fault or load step."""

    kind: Literal["busbar", "omega_n", "v_n", "bridge", "load"]
    at: str  # an inverter; for a busbar fault or a load, also a meter or a bus
    start: Annotated[Number, Field(ge=EARLIEST_START)]  # s; negative if it is already there at time 0
    length: Positive | None = None  # s; None lasts to the end
    size: Number  # ohms per phase for busbar and load, otherwise a fraction
    phases: Literal[1, 3] = 3
    ramp: NonNegative = 0.0  # s to grow from nothing to `size`

    @property
    def end(self) -> float:
        return self.start + (self.length or float("inf"))

    @property
    def is_shunt(self) -> bool:
        """Whether it is a resistance from a bus to ground."""
        return self.kind in ("busbar", "load")

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.is_shunt and self.size < 1e-4:
            raise ValueError(f"size is {self.size:g}; a {self.kind} needs a resistance of 1e-4 ohms or more")
        if not self.is_shunt and abs(self.size) > 1:
            raise ValueError(f"size is {self.size:g}; write a fraction, such as 0.1 for 10%")
        if not self.is_shunt and self.phases != 3:
            raise ValueError("phases applies only to a busbar fault or a load")
        return self


class Scenario(Table):
    """One run of the simulator. `docs/simulator.md` describes every key."""

    format: Literal[1] = 1
    seconds: Positive
    seed: Annotated[StrictInt, Field(ge=0)] = 1
    noise: Annotated[NonNegative, Field(le=MOST_NOISE)] | None = None
    mismatch: Annotated[NonNegative, Field(le=0.5)] = 0.0
    mismatch_at_limits: bool = False  # each part is off by the full `mismatch`, one way or the other
    controller_rate: Annotated[Positive, Field(le=1e6)] | None = None
    reference: Literal["first", "clock"] = "first"  # what `alpha` is measured against
    events: tuple[Injection, ...] = ()

    @property
    def faults(self) -> tuple[Injection, ...]:
        return tuple(event for event in self.events if event.kind != "load")


def load_scenario(source: str | os.PathLike[str], site: Site) -> Scenario:
    """Read a scenario file, or build one of the `NAMED` scenarios for this site. Raises `InputError`."""
    path = Path(source)
    if not path.is_file():
        if str(source) in NAMED:
            return _named(str(source), site)
        raise InputError(f"{path}: no such file, and not a named scenario; {suggestion(str(source), NAMED)}")
    scenario = validate(Scenario, read_toml(path), path)
    steps = (scenario.controller_rate or site.control_rate) / site.sample_rate
    if steps < 1 or abs(steps - round(steps)) > 1e-9:
        raise InputError(f"{path}: controller_rate must be a whole multiple of {site.sample_rate:g}")
    for number, event in enumerate(scenario.events, start=1):
        places = [*site.sources, *site.buses] if event.is_shunt else list(site.active_inverters)
        if event.at not in places:
            raise InputError(
                f"{path}: events[{number}].at: no {event.kind} can be put at {event.at}; {suggestion(event.at, places)}"
            )
        if event.start >= scenario.seconds:
            raise InputError(f"{path}: events[{number}].start is after the run's {scenario.seconds:g} seconds")
    return scenario


def paper_fault(fault: Fault, inverter: str, start: float) -> Injection:
    """A fault of the paper's size and length."""
    return Injection(kind=fault, at=inverter, start=start, length=PAPER_LENGTH, size=PAPER_SIZE[fault])


def _named(name: str, site: Site) -> Scenario:
    inverters = list(site.active_inverters)
    if name == "healthy":
        return Scenario(seconds=10.0)
    for faults in COMBINATIONS:
        if name == "+".join(faults):
            events = tuple(paper_fault(fault, inverters[0], PAPER_SPACING) for fault in faults)
            return Scenario(seconds=2 * PAPER_SPACING, events=events)
    schedule = [(fault, at) for fault in FAULTS if name in (fault, "sixteen") for at in inverters]
    events = tuple(paper_fault(*what, turn * PAPER_SPACING) for turn, what in enumerate(schedule, start=1))
    return Scenario(seconds=(len(events) + 1) * PAPER_SPACING, events=events)
