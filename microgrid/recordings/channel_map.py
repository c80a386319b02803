"""The channel map: which of a recording's channels holds each signal, and in which convention."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from microgrid.errors import InputError
from microgrid.recordings import units
from microgrid.recordings.columns import Column
from microgrid.signals import SIGNALS
from microgrid.site import Site
from microgrid.toml_file import Number, Table, read_toml, suggestion, validate

PLACEHOLDER = "{source}"
Q_AXIS_SIGNALS = ("v_bq", "i_lq_ref", "v_iq_ref")

_any_spelling = BeforeValidator(lambda unit: units.canonical(unit) or unit if isinstance(unit, str) else unit)


def _check_column(column: Any) -> Any:
    if not ((isinstance(column, str) and column.strip()) or (type(column) is int and column > 0)):
        raise ValueError(f"{column!r} is no column; give its name in quotes, or its number from 1")
    return column


ColumnName = Annotated[str | int, BeforeValidator(_check_column)]


class Time(Table):
    column: ColumnName | None = None
    unit: Annotated[Literal["s", "ms", "us", "ns", "min", "h"], _any_spelling] | None = None


class Signal(Table):
    """column × scale + offset, or a constant `value`. The source's conventions apply to the result."""

    column: ColumnName | None = None
    scale: Number | None = None  # takes the place of a unit that the file states
    offset: Number = 0.0
    value: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.value is not None and self.model_fields_set != {"value"}:
            raise ValueError("a constant value takes no column, scale or offset")
        if self.scale == 0:
            raise ValueError("scale is 0; for a constant, write value")
        return self


Entry = Annotated[Signal, BeforeValidator(lambda entry: entry if isinstance(entry, dict) else {"column": entry})]


class Source(Table):
    """How one inverter or meter was recorded, or all of them."""

    name: str | None = None  # what the recording calls it
    voltage: Annotated[Literal["V", "kV", "mV", "pu"], _any_spelling] | None = None
    current: Annotated[Literal["A", "kA", "mA", "pu"], _any_spelling] | None = None
    frequency: Annotated[Literal["rad/s", "Hz", "deg/s", "pu"], _any_spelling] | None = None
    angle: Annotated[Literal["rad", "deg"], _any_spelling] | None = None
    amplitude_invariant: StrictBool = False
    reversed_q: StrictBool = False
    omega_com: Entry = Signal()
    omega_n: Entry = Signal()
    v_n: Entry = Signal()
    v_bd: Entry = Signal()
    v_bq: Entry = Signal()
    alpha: Entry = Signal()
    omega: Entry = Signal()
    v_od_ref: Entry = Signal()
    i_ld_ref: Entry = Signal()
    i_lq_ref: Entry = Signal()
    v_id_ref: Entry = Signal()
    v_iq_ref: Entry = Signal()

    def factor(self, site: Site, column: Column, stated_unit: str | None = None) -> float:
        """From these conventions to the site's. A unit that the file states counts only if none is set here."""
        quantity = column.quantity
        unit = getattr(self, quantity) or stated_unit or column.unit
        factor = units.to_si(unit, quantity, site, column.source)
        assert factor is not None
        if self.amplitude_invariant and column.unit in ("V", "A") and unit != units.PER_UNIT:
            factor *= units.AMPLITUDE_TO_POWER
        return -factor if self.reversed_q and column.signal in Q_AXIS_SIGNALS else factor


class ChannelMap(Table):
    """`docs/recordings.md` describes every key."""

    format: Literal[1] = 1
    in_order: StrictBool = False  # names are ignored: the channels are time and then every signal
    time: Time = Time()
    defaults: Source = Source()
    sources: dict[str, Source] = Field(default_factory=dict)

    def of(self, source: str) -> Source:
        """`defaults`, overridden key by key by what the source says, within a signal's entry too."""
        merged = _overridden(self.defaults, self.sources.get(source, Source()))
        entries = {signal: getattr(merged, signal) for signal in SIGNALS}
        for signal, entry in entries.items():
            default = getattr(self.defaults, signal)
            if entry.value is None and default.value is None:
                entries[signal] = _overridden(default, entry)
        return merged.model_copy(update={"name": merged.name or source, **entries})

    def words(self, site: Site) -> list[str]:
        """Text that the recording's header is expected to hold."""
        words = []
        for source in site.sources:
            settings = self.of(source)
            columns = (getattr(settings, signal).column for signal in site.signals_of(source))
            words += [
                (column if isinstance(column, str) else PLACEHOLDER).replace(PLACEHOLDER, str(settings.name))
                for column in columns
            ]
        return list(dict.fromkeys(words))


def _overridden(default: Table, own: Table) -> Any:
    return default.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})


def load_channel_map(path: Path, site: Site) -> ChannelMap:
    """Raises `InputError`, which names the key and the cause."""
    loaded = validate(ChannelMap, read_toml(path), path)
    known = [*site.inverters, *site.meters]
    if loaded.defaults.name is not None:
        raise InputError(f"{path}: defaults.name: each source needs a name of its own, under [sources.<name>]")
    for source, settings in loaded.sources.items():
        if source not in known:
            raise InputError(f"{path}: sources.{source} is not at site {site.name}; {suggestion(source, known)}")
        if absent := settings.model_fields_set & set(SIGNALS) - set(site.signals_of(source)):
            raise InputError(f"{path}: sources.{source}.{min(absent)}: a meter has only v_bd, v_bq and alpha")
    return loaded
