"""The site: inverters, buses, lines and meters, in SI units."""

import unicodedata
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, model_validator

from microgrid.other_sources import GridFollowing, Machine
from microgrid.signals import METER_SIGNALS, SIGNALS
from microgrid.toml_file import NonNegative, Positive, Table, suggestion

MAX_NAME_LENGTH = 64
MOST_NOISE = 0.05  # per unit; more is a percentage typed as a fraction


def _check_name(name: str) -> str:
    if not 0 < len(name) <= MAX_NAME_LENGTH or name != name.strip():
        raise ValueError(f"a name needs 1 to {MAX_NAME_LENGTH} characters and no space at either end")
    if any(unicodedata.category(character) in ("Cc", "Cs", "Cn", "Zl", "Zp") for character in name):
        raise ValueError(f"the name {name!r} holds a control character")
    return name


Name = Annotated[str, AfterValidator(_check_name)]


class Inverter(Table):
    """A grid-forming inverter with an LC filter and an output connector."""

    bus: Name
    rating: Positive  # VA
    control: Literal["droop", "vsm"] = "droop"
    m_p: Positive  # rad/s per W
    n_q: NonNegative  # V per var
    omega_c: Positive  # rad/s, the power filter's corner
    k_pv: NonNegative
    k_iv: Positive
    k_pc: Positive
    k_ic: Positive
    feedforward: NonNegative
    r_f: NonNegative
    l_f: Positive
    c_f: Positive
    r_c: NonNegative
    l_c: Positive
    current_limit: Positive | None = None  # per unit, on |i_l_ref|
    in_service: StrictBool = True


class Load(Table):
    """A series resistance and inductance per phase. Only the simulator reads it."""

    r: Positive
    l: NonNegative = 0.0


class Bus(Table):
    max_load: NonNegative  # VA: the most that the bus draws or feeds in at nominal voltage when healthy
    load: Load | None = None


class Line(Table):
    between: tuple[Name, Name]
    r: Positive
    l: Positive
    c: NonNegative = 0.0  # F per phase for the whole line, half of it at each end
    in_service: StrictBool = True


class Meter(Table):
    """Reports the voltage of a bus that has no grid-forming inverter."""

    bus: Name
    grid_following: GridFollowing | None = None
    machine: Machine | None = None

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.grid_following and self.machine:
            raise ValueError("give a meter a grid_following or a machine table, not both")
        return self


class Site(Table):
    """One islanded microgrid. `docs/site-file.md` describes every key."""

    format: Literal[1] = 1
    name: Name
    voltage: Positive  # V, line-to-line RMS
    omega_b: Positive  # rad/s
    sample_rate: Positive  # telemetry samples a second
    controller_rate: Positive | None = None
    noise: Annotated[NonNegative, Field(le=MOST_NOISE)] = 0.001
    tolerance: Annotated[NonNegative, Field(le=0.3)] = 0.05
    false_alarms_per_year: Annotated[Positive, Field(le=1e6)] = 1.0
    secondary_gain: NonNegative = 0.0
    inverters: Annotated[dict[Name, Inverter], Field(min_length=1)]
    buses: dict[Name, Bus]
    lines: tuple[Line, ...] = ()
    meters: dict[Name, Meter] = Field(default_factory=dict)

    @property
    def active_inverters(self) -> dict[str, Inverter]:
        """The inverters in service, in file order."""
        return {name: inverter for name, inverter in self.inverters.items() if inverter.in_service}

    @property
    def active_lines(self) -> tuple[Line, ...]:
        return tuple(line for line in self.lines if line.in_service)

    @property
    def sources(self) -> tuple[str, ...]:
        """Everything that sends telemetry: the inverters in service, then the meters."""
        return (*self.active_inverters, *self.meters)

    @property
    def other_sources(self) -> dict[str, GridFollowing | Machine]:
        """What the simulator connects behind the meters, by meter. The detector never reads it."""
        sources = {name: meter.grid_following or meter.machine for name, meter in self.meters.items()}
        return {name: source for name, source in sources.items() if source}

    @property
    def control_rate(self) -> float:
        """Controller steps a second."""
        return self.controller_rate or self.sample_rate

    def signals_of(self, source: str) -> tuple[str, ...]:
        return METER_SIGNALS if source in self.meters else SIGNALS

    def bus_of(self, source: str) -> str:
        return self.meters[source].bus if source in self.meters else self.inverters[source].bus

    def reachable(self, start: str, lines: Iterable[Line]) -> set[str]:
        """The buses that `lines` connect to the bus `start`, itself included."""
        adjacent: dict[str, list[str]] = {bus: [] for bus in self.buses}
        for line in lines:
            adjacent[line.between[0]].append(line.between[1])
            adjacent[line.between[1]].append(line.between[0])
        found, frontier = {start}, [start]
        while frontier:
            new = set(adjacent[frontier.pop()]) - found
            found |= new
            frontier += new
        return found

    @model_validator(mode="before")
    @classmethod
    def _refuse_newer_format(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("format"), int) and data["format"] > 1:
            raise ValueError(f"format {data['format']} is from a later gfmwatch; upgrade to read it")
        return data

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.name == "_status":
            raise ValueError("name: _status is kept for the daemons' status topics")
        seen: dict[str, str] = {}
        for name in (*self.inverters, *self.meters):
            if name.casefold() in seen:
                raise ValueError(f"{seen[name.casefold()]} and {name}: names must differ in more than case")
            seen[name.casefold()] = name
        return self

    @model_validator(mode="after")
    def _check_topology(self) -> Self:
        references = [(f"inverters.{name}.bus", unit.bus) for name, unit in self.inverters.items()]
        references += [(f"meters.{name}.bus", meter.bus) for name, meter in self.meters.items()]
        for number, line in enumerate(self.lines, start=1):
            references += [(f"lines[{number}].between", bus) for bus in line.between]
            if line.between[0] == line.between[1]:
                raise ValueError(f"lines[{number}].between joins {line.between[0]} to itself")
        for key, bus in references:
            if bus not in self.buses:
                raise ValueError(f"{key} names {bus}, which is not in [buses]; {suggestion(bus, self.buses)}")
        if not self.active_inverters:
            raise ValueError("inverters: none is in service")
        islands = (self.reachable(unit.bus, self.lines) for unit in self.inverters.values())
        connected = max(islands, key=len)
        for bus in self.buses:
            if bus not in connected:
                raise ValueError(f"buses.{bus} is not connected to the rest; add its line or remove it")
        for name, meter in self.meters.items():
            if any(unit.bus == meter.bus for unit in self.active_inverters.values()):
                raise ValueError(f"meters.{name}: an inverter already reports {meter.bus}; remove the meter")
        return self

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        steps = self.control_rate / self.sample_rate
        if steps < 1 or abs(steps - round(steps)) > 1e-9:
            raise ValueError(
                f"controller_rate is {self.control_rate:g}; it must be a whole multiple of "
                f"sample_rate, {self.sample_rate:g}"
            )
        return self
