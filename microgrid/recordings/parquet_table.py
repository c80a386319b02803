"""Streams a Parquet file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from numpy.typing import NDArray

from microgrid.errors import InputError
from microgrid.recordings import cells
from microgrid.recordings.table import Array, Channel, Rows, rows_at_a_time

READ_BUFFER = 1 << 16  # bytes a column; without one, Arrow reads a whole row group at once


class ParquetTable:
    row_word, has_clock, hint = "row", False, ""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._opened() as file:
            self.channels = [Channel(field.name, _unit(field)) for field in file.schema_arrow]

    def rows(self, time: int | None, wanted: Sequence[int]) -> Iterator[Rows]:
        assert time is not None
        time_name, *names = (self.channels[number].name for number in (time, *wanted))
        done = 0
        with self._opened() as file:
            for batch in file.iter_batches(rows_at_a_time(len(names)), columns=[time_name, *names], use_threads=False):
                values = np.array([_numbers(batch[name], name) for name in names]).T
                places, done = done + 1 + np.arange(len(batch)), done + len(batch)
                yield Rows(_times(batch[time_name], time_name), values, places, done / file.metadata.num_rows)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with pyarrow.parquet.ParquetFile(self._path, buffer_size=READ_BUFFER, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError, KeyError, UnicodeDecodeError) as error:
            raise InputError(f"not readable as Parquet: {error}") from None


def _unit(field: Any) -> str:
    if pa.types.is_duration(field.type) or pa.types.is_time(field.type):
        return str(field.type.unit)
    metadata = field.metadata or {}
    return (metadata.get(b"unit") or metadata.get(b"units") or b"").decode(errors="replace")


def _numbers(column: Any, name: str) -> Array:
    try:
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowException as error:
        raise InputError(f"column {name} holds {column.type}, not numbers: {error}") from None


def _times(column: Any, name: str) -> NDArray[Any]:
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp("ns", column.type.tz)).to_numpy(zero_copy_only=False)
    if pa.types.is_duration(column.type) or pa.types.is_time64(column.type):
        column = column.view(pa.int64())
    elif column.type in (pa.string(), pa.large_string()):
        texts = [text or "" for text in column.to_pylist()]
        if any(map(cells.is_stamp, texts)):
            return np.array([cells.stamp_ns(text) for text in texts], np.int64).view("M8[ns]")
    return _numbers(column, name)
