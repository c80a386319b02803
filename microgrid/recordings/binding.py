"""Finds the channel of each signal, and the scale and offset that bring it to the site's convention."""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from microgrid.errors import InputError
from microgrid.recordings import units
from microgrid.recordings.channel_map import PLACEHOLDER, ChannelMap, Signal, Source
from microgrid.recordings.columns import Column, columns_of
from microgrid.recordings.table import Array, Channel, Notify, Table
from microgrid.site import Site

# Tried in this order. `tout` is Simulink's and `domain` is PSCAD's.
TIME_NAMES = ("time", "t", "tout", "timestamp", "datetime", "simtime", "simulationtime", "seconds", "domain")
SHAREABLE = ("omega_com", "omega_n", "v_n")  # one channel may serve several sources
MOST_CHANNELS_LISTED = 120
MOST_MISSING_LISTED = 6


@dataclass(frozen=True)
class Binding:
    time: int | None  # None if the table has a clock of its own
    time_unit: str | None  # None if nobody states it
    wanted: list[int]  # the channels to read
    picks: list[int]  # for each of the site's columns, which of `wanted` it comes from
    scale: Array
    offset: Array

    def apply(self, values: Array) -> Array:
        """From the `wanted` channels to the site's columns, in SI units."""
        picked = values[:, self.picks]
        picked[:, self.scale == 0] = 0  # constants
        with np.errstate(over="ignore"):
            return picked * self.scale + self.offset


def _exact(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def _loose(name: str) -> str:
    """Without the punctuation between words, which each tool writes in its own way."""
    return re.sub(r"""[\s_.:/\\'"()\[\]\u200b]|(?<=.)-""", "", _exact(name))


class _Index:
    """Looks a name up: as it is written, then in any case, then without punctuation. A unit may follow it."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels = channels
        self._tiers: list[dict[str, list[tuple[int, str]]]] = [defaultdict(list) for _ in range(3)]
        folds: tuple[Callable[[str], str], ...] = (str, _exact, _loose)
        for number, channel in enumerate(channels):
            bare, unit = units.split_unit(channel.name)
            for tier, fold in zip(self._tiers, folds, strict=True):
                tier[fold(channel.name)].append((number, channel.unit))
                if fold(bare) != fold(channel.name) and not unit.isdigit():
                    tier[fold(bare)].append((number, unit))

    def find(self, name: str | int, quantity: str, *, loosely: bool = True) -> tuple[int, str] | None:
        """The channel's number and the unit that the file states for it."""
        if isinstance(name, int):
            return self.numbered(name - 1, quantity) if name <= len(self.channels) else None
        written, folded, loose = self._tiers
        found = folded.get(_exact(name)) or (loose.get(_loose(name), []) if loosely and _loose(name) else [])
        if len(found) > 1 and len(written.get(name, [])) == 1:
            found = written[name]
        if len(found) > 1:
            both = " and ".join(f"{number + 1} ({self.channels[number].name})" for number, _ in found[:2])
            raise InputError(f"channels {both} could both be {name}; remove one, or give its number with --map")
        if not found:
            return None
        number, unit = found[0]
        return number, unit or self.numbered(number, quantity)[1]

    def numbered(self, number: int, quantity: str) -> tuple[int, str]:
        """The end of a name that was asked for whole is a unit only if it is one of this quantity."""
        channel = self.channels[number]
        ending = units.split_unit(channel.name)[1]
        is_unit = units.canonical(ending) in (*units.FACTORS[quantity], units.PER_UNIT)
        return number, channel.unit or (ending if is_unit else "")


def bind(table: Table, site: Site, channel_map: ChannelMap, notify: Notify) -> Binding:
    """Raises `InputError` if a signal is missing, or if its channel or its unit is in doubt."""
    index, columns = _Index(table.channels), columns_of(site)
    settings = {source: channel_map.of(source) for source in site.sources}
    recorded = [column for column in columns if _entry(settings, column).value is None]
    time = None if table.has_clock else _find_time(index, channel_map)
    if channel_map.in_order:
        found = _in_order(index, recorded, time)
    else:
        found = _by_name(index, site, recorded, settings, notify)
    missing = [_asked(settings, column) for column in recorded if column not in found]
    if time is None and not table.has_clock:
        missing.insert(0, channel_map.time.column or "time")
    if missing or not found:
        raise InputError(_missing_message(table, missing, {number for number, _ in found.values()}))
    _refuse_doubles(table, found, time[0] if time else None)

    wanted = sorted({number for number, _ in found.values()})
    position = {number: place for place, number in enumerate(wanted)}
    scale, offset, converted = np.zeros(len(columns)), np.zeros(len(columns)), set()
    for place, column in enumerate(columns):
        source, entry = settings[column.source], _entry(settings, column)
        unit = getattr(source, column.quantity)
        if unit is None and entry.scale is None and column in found:
            unit = _stated_unit(site, column, table.channels[found[column][0]].name, found[column][1])
            converted |= {unit} - {column.unit}
        factor = source.factor(site, column, unit)
        scale[place] = factor * (entry.scale or 1.0) if entry.value is None else 0.0
        offset[place] = factor * (entry.offset if entry.value is None else entry.value)
    if converted:
        notify(f"converted from the units that the file states: {', '.join(sorted(converted))}")
    picks = [position[found[column][0]] if column in found else 0 for column in columns]
    time_unit = channel_map.time.unit or (_time_unit(time[1]) if time else None)
    return Binding(time[0] if time else None, time_unit, wanted, picks, scale, offset)


def _entry(settings: dict[str, Source], column: Column) -> Signal:
    return getattr(settings[column.source], column.signal)


def _asked(settings: dict[str, Source], column: Column) -> str | int:
    asked = _entry(settings, column).column or f"{PLACEHOLDER}.{column.signal}"
    return asked if isinstance(asked, int) else asked.replace(PLACEHOLDER, str(settings[column.source].name))


def _find_time(index: _Index, channel_map: ChannelMap) -> tuple[int, str] | None:
    if channel_map.time.column:
        return index.find(channel_map.time.column, "time")
    for name in TIME_NAMES:
        if found := index.find(name, "time"):
            return found
    return index.find(1, "time") if channel_map.in_order else None


def _time_unit(stated: str) -> str | None:
    unit = units.canonical(stated)
    if unit != "" and unit not in units.FACTORS["time"]:
        raise InputError(f"time is in {stated!r}, which is no known unit of time; give [time] unit with --map")
    return unit or None


def _in_order(index: _Index, columns: list[Column], time: tuple[int, str] | None) -> dict[Column, tuple[int, str]]:
    others = [number for number in range(len(index.channels)) if time is None or number != time[0]]
    if len(others) != len(columns):
        raise InputError(f"in_order needs {len(columns)} channels besides time, but the file has {len(others)}")
    return {column: index.numbered(number, column.quantity) for column, number in zip(columns, others, strict=True)}


def _by_name(
    index: _Index, site: Site, columns: list[Column], settings: dict[str, Source], notify: Notify
) -> dict[Column, tuple[int, str]]:
    asked = {column: _asked(settings, column) for column in columns}
    # Names that differ only in punctuation must be spelt out in the file.
    alike = Counter(_loose(name) for name in set(asked.values()) if isinstance(name, str))
    found, matrices = {}, []
    for column, name in asked.items():
        match = index.find(name, column.quantity, loosely=alike[_loose(str(name))] == 1)
        if match is None and _entry(settings, column).column is None:
            match = _matrix_column(index, str(settings[column.source].name), site.signals_of(column.source), column)
            matrices += [column.source] if match else []
        if match:
            found[column] = match
    if matrices:
        names = ", ".join(dict.fromkeys(matrices))
        notify(f"took the columns of {names} to be the signals in their usual order, as they have no names")
    return found


def _matrix_column(index: _Index, name: str, signals: tuple[str, ...], column: Column) -> tuple[int, str] | None:
    """From a matrix that is named after the source and is exactly as wide as its signals."""
    numbers = signals.index(column.signal) + 1, len(signals), len(signals) + 1
    own, last, beyond = (index.find(f"{name}({number})", column.quantity, loosely=False) for number in numbers)
    return own if last and not beyond else None


def _missing_message(table: Table, missing: list[str | int], used: set[int]) -> str:
    names = [channel.name for channel in table.channels]
    listed = ", ".join(name if isinstance(name, str) else f"column {name}" for name in missing[:MOST_MISSING_LISTED])
    more = f" and {len(missing) - MOST_MISSING_LISTED} more" if len(missing) > MOST_MISSING_LISTED else ""
    spare = [name for number, name in enumerate(names) if number not in used]
    near = difflib.get_close_matches(str(missing[0]), spare, n=1, cutoff=0.75) if missing else []
    have = ", ".join(name[:80] for name in names[:MOST_CHANNELS_LISTED]) or "none"
    return (
        f"no channel for {listed or 'any signal'}{more}{f'; is {missing[0]} called {near[0]}?' if near else '.'}\n"
        f"The file has {len(names)} channels: {have}{', …' if len(names) > MOST_CHANNELS_LISTED else ''}\n"
        f"{table.hint or 'Name the columns in a channel map (gfmwatch init writes one) and pass it with --map.'}"
    )


def _refuse_doubles(table: Table, found: dict[Column, tuple[int, str]], time: int | None) -> None:
    first_user: dict[int, Column] = {}
    for column, (number, _) in found.items():
        if number == time:
            raise InputError(f"{column.name} would be read from the time column; check the channel map")
        first = first_user.setdefault(number, column)
        # The first inverter's frequency is often the common one.
        signals = {first.signal, column.signal}
        if first != column and signals != {"omega", "omega_com"} and not signals <= set(SHAREABLE):
            name = table.channels[number].name
            raise InputError(f"{first.name} and {column.name} would both be read from {name}; check the channel map")


def _stated_unit(site: Site, column: Column, label: str, stated: str) -> str:
    unit, quantity = units.canonical(stated), column.quantity
    if unit == "":
        return column.unit
    if unit is None or units.to_si(unit, quantity, site, column.source) is None:
        raise InputError(
            f"{label} is in {stated!r}, which is no known unit of {quantity}; "
            f"give {quantity} or the signal's scale with --map"
        )
    return unit
