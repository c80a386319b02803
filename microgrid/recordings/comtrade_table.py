"""Streams a COMTRADE record of 1991, 1999 or 2013.

The `comtrade` library parses the configuration. It would load the samples whole, so they are read here.
"""

import io
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, timezone
from pathlib import Path
from urllib.parse import unquote

import comtrade
import numpy as np

from microgrid.errors import InputError
from microgrid.recordings import cells
from microgrid.recordings.comtrade_files import DEVICE, FORMAT, find_parts, own_entries, record_type
from microgrid.recordings.csv_layout import Layout
from microgrid.recordings.csv_table import TextParser
from microgrid.recordings.table import Array, Channel, Notify, Rows, rows_at_a_time
from microgrid.recordings.text_file import pieces

# Each type of data file, with the value that marks a missing sample.
BINARY = {"BINARY": ("<i2", -(2**15)), "BINARY32": ("<i4", -(2**31)), "FLOAT32": ("<f4", np.finfo("f4").min)}
ASCII_MISSING, STAMP_MISSING = 99999, 0xFFFFFFFF
NOTABLE_SKEW = 25.0  # µs between channels

_DATE = re.compile(r"\s*(\d+)/(\d+)/(\d+)\s*,\s*(\d+):(\d+):(\d+)(?:\.(\d*))?\s*")
_ZONE = re.compile(r"\s*([+-]?)(\d\d?)(?:h(\d\d)?)?\s*(,.*)?", re.IGNORECASE)

Raw = tuple[Array, Array, Array, float]  # sample numbers, time stamps, unscaled values and the share read


class ComtradeTable:
    row_word, has_clock, hint = "sample", True, ""

    def __init__(self, path: Path, words: Sequence[str], notify: Notify) -> None:
        self._parts, self._notify = find_parts(path, words), notify
        lines = re.split(r"\r*\n|\r", self._parts.cfg)
        self._cfg = cfg = _parsed(lines)
        self._type = cfg.ft.upper()
        if self._type != "ASCII" and self._type not in BINARY:
            raise InputError(f"its data type is {cfg.ft!r}; COMTRADE has ASCII, {', '.join(BINARY)}")
        device, _, version = cfg.rec_dev_id.rpartition(" ")
        if device == DEVICE and version != str(FORMAT):
            raise InputError(f"record format {version}, but this gfmwatch reads {FORMAT}; upgrade it")
        restored = unquote if device == DEVICE else str
        self.channels = [Channel(restored(channel.name), channel.uu) for channel in cfg.analog_channels]
        self._length = cfg.sample_rates[-1][1]
        self._start_ns = self._start(lines[4 + cfg.analog_count + cfg.status_count + cfg.nrates :])

    def rows(self, time: int | None, wanted: Sequence[int]) -> Iterator[Rows]:
        channels = [self._cfg.analog_channels[number] for number in wanted]
        ratio = np.array([_to_primary(channel) for channel in channels])
        gain, offset = ratio * [channel.a for channel in channels], ratio * [channel.b for channel in channels]
        if (skew := np.ptp([channel.skew for channel in channels])) > NOTABLE_SKEW:
            self._notify(f"its channels were sampled up to {skew:g} µs apart, which is not corrected")
        done, first = 0, None
        for numbers, stamps, raw, share in self._ascii(wanted) if self._type == "ASCII" else self._binary(wanted):
            if not len(numbers):
                continue
            first = numbers[0] if first is None else first
            seconds = self._seconds(numbers + (first == 0), stamps, done)  # some recorders count from 0
            moments = np.datetime64(self._start_ns, "ns") + np.rint(seconds * 1e9).astype("m8[ns]")
            yield Rows(moments, raw * gain + offset, done + 1 + np.arange(len(raw)), share)
            done += len(raw)
        if done != self._length:
            self._notify(f"the configuration promises {self._length:,} samples, but the data holds {done:,}")

    def _start(self, lines: list[str]) -> int:
        """From the configuration's last lines. The library drops nanoseconds and the zone."""
        start, _, _, _, zone_line, *_ = (*lines, *[""] * 5)
        zone = _ZONE.fullmatch(zone_line) if self._cfg.rev_year == "2013" else None
        ahead = timedelta(hours=int(zone[2]), minutes=int(zone[3] or 0)) if zone else timedelta()
        try:
            if not (match := _DATE.fullmatch(start)):
                raise ValueError(start)
            day, month, year, hour, minute, second = map(int, match.groups()[:6])
            if self._cfg.rev_year == "1991":
                day, month = month, day
            if len(match[3]) <= 2:
                year += 1900 if year >= 69 else 2000  # as POSIX has it
            local = timezone(-ahead if zone and zone[1] == "-" else ahead)
            start_ns = cells.nanoseconds(datetime(year, month, day, hour, minute, second, 0, local), match[7] or "")
        except ValueError:
            self._notify(f"its start, {start.strip()!r}, is no date; time counts from 0")
            return 0
        exact = own_entries(self._parts.inf).get("start_ns", "")
        return int(exact) if re.fullmatch(r"-?[0-9]+", exact) and abs(int(exact) - start_ns) < 1000 else start_ns

    def _seconds(self, numbers: Array, stamps: Array, done: int) -> Array:
        """By the sample rates if the record gives them, as the standard prefers, and otherwise by the stamps."""
        cfg = self._cfg
        if cfg.timestamp_critical or not all(rate > 0 for rate, _ in cfg.sample_rates):
            if not np.isfinite(stamps).all():
                raise InputError(
                    f"sample {done + 1 + np.isfinite(stamps).argmin()} has neither a time stamp nor a rate"
                )
            return stamps * cfg.time_base * cfg.timemult
        seconds, first = np.zeros(len(numbers)), 1
        for place, (rate, last) in enumerate(cfg.sample_rates, start=1):
            seconds += (np.clip(numbers, first, last if place < cfg.nrates else np.inf) - first) / rate
            first = last
        return seconds

    def _binary(self, wanted: Sequence[int]) -> Iterator[Raw]:
        kind, missing = BINARY[self._type]
        record = record_type(kind, self._cfg.analog_count, self._cfg.status_count)
        size = self._parts.data.stat().st_size - self._parts.offset
        count = size // record.itemsize
        with self._parts.data.open("rb") as file:
            file.seek(self._parts.offset)
            step = rows_at_a_time(self._cfg.analog_count)
            for done in range(0, count, step):
                rows = np.frombuffer(file.read(min(step, count - done) * record.itemsize), record)
                if not done and len(rows) > 2 and np.median(np.diff(rows["number"].astype(float))) != 1:
                    raise InputError(
                        f"its samples are not numbered in order, so the data is not {self._type} with "
                        f"{self._cfg.analog_count} analog and {self._cfg.status_count} status channels, as it says"
                    )
                raw = rows["analog"][:, list(wanted)]
                stamps = np.where(rows["stamp"] == STAMP_MISSING, np.nan, rows["stamp"])
                with np.errstate(invalid="ignore"):
                    values = np.where(raw == missing, np.nan, raw.astype(float))
                yield rows["number"].astype(float), stamps, values, (done + len(rows)) / count

    def _ascii(self, wanted: Sequence[int]) -> Iterator[Raw]:
        status = [Channel("status")] * self._cfg.status_count
        layout = Layout(",", [Channel("number"), Channel("time stamp"), *self.channels, *status], True, 1, [])
        parser = TextParser(layout, 0, [1, *(number + 2 for number in wanted)], self._notify)
        # 99999 is an ordinary value in a channel whose stated range goes beyond it.
        can_miss = np.array([self._cfg.analog_channels[number].cmax <= ASCII_MISSING for number in wanted])
        can_miss &= self._cfg.rev_year != "1991"
        for rows in parser.rows(pieces(self._parts.data, offset=self._parts.offset)):
            is_numbered = np.isfinite(rows.time)
            stamps, raw = rows.values[is_numbered, 0], rows.values[is_numbered, 1:]
            raw[(raw == ASCII_MISSING) & can_miss] = np.nan
            yield rows.time[is_numbered], stamps, raw, rows.share_read


class _Lines(io.StringIO):
    """Counts the lines that the library has read, since its errors name none."""

    number = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        self.number += 1
        return super().readline(size)


def _parsed(lines: list[str]) -> comtrade.Cfg:
    counts = [int(count) for count in re.findall(r"[0-9]{1,18}", "".join(lines[1:2]))]
    if max(counts, default=0) > len(lines):
        raise InputError(f"line 2 of the configuration counts {max(counts):,} channels, more than it has lines")
    cfg, text = comtrade.Cfg(ignore_warnings=True), _Lines("\n".join(lines))
    try:
        cfg.read(text)
        if not cfg.sample_rates:
            raise ValueError("no sample rate")
    except (ValueError, TypeError, OverflowError, comtrade.ComtradeError) as error:
        line = "".join(lines[text.number - 1 : text.number])[:80]
        raise InputError(f"line {text.number} of the COMTRADE configuration, {line!r}: {error}") from None
    return cfg


def _to_primary(channel: comtrade.AnalogChannel) -> float:
    if channel.pors.upper() != "S":
        return 1.0
    if not (channel.primary > 0 and channel.secondary > 0):
        raise InputError(f"{channel.name} holds secondary values, but its transformer's ratio is not given")
    return channel.primary / channel.secondary
