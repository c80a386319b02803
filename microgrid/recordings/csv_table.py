"""Streams delimited text. Arrow reads the tidy pieces, and Python those that need care or an explanation."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from statistics import median_low

import numpy as np
import pyarrow as pa
import pyarrow.csv

from microgrid.errors import InputError
from microgrid.recordings import cells
from microgrid.recordings.csv_layout import COMMA_ADVICE, COMMENT, SPACES, Layout, find_layout, lines_of, split_rows
from microgrid.recordings.table import Notify, Rows
from microgrid.recordings.text_file import Piece, pieces

MOST_FOOTER_ROWS = 10


class CsvTable:
    row_word, has_clock = "line", False

    def __init__(self, path: Path, words: Sequence[str], notify: Notify) -> None:
        self._path, self._words, self._notify = path, words, notify
        with closing(pieces(path, words)) as text:
            self._layout = find_layout(next((piece.text for piece in text), ""), words)
        self.channels = self._layout.channels
        self.hint = ""
        if not self._layout.is_named:
            self.hint = "No row names the columns. Add one, or pass --map with their numbers or with in_order = true."

    def rows(self, time: int | None, wanted: Sequence[int]) -> Iterator[Rows]:
        assert time is not None
        parser = TextParser(self._layout, time, wanted, self._notify)
        return parser.rows(pieces(self._path, self._words))


class TextParser:
    """Turns the pieces of one file into rows."""

    def __init__(self, layout: Layout, time: int, wanted: Sequence[int], notify: Notify) -> None:
        self._layout, self._time, self._wanted, self._notify = layout, time, list(wanted), notify
        self._width, self._needed = len(layout.channels), 1 + max(time, *wanted)
        sample = [row for row in layout.sample if len(row) >= self._needed]
        # Rows may leave out unused columns at their end, but only if that is the file's habit.
        self._usual_width = median_low(map(len, sample)) if sample else self._width
        self._mark = cells.decimal_mark(row[column] for row in sample[:50] for column in wanted)
        stamp = next((row[time] for row in sample if cells.is_stamp(row[time])), None)
        self._is_stamped, self._has_zone = stamp is not None, cells.has_zone(stamp or "")
        if self._is_stamped and not self._has_zone:
            notify("the time stamps name no zone; taken as UTC")
        # Rows that are no data. At the end of the file they are a footer, and anywhere else an error.
        self._strays: list[str] = []

    def rows(self, text: Iterator[Piece]) -> Iterator[Rows]:
        for piece in text:
            if (skip := self._layout.first_line - piece.first_line) > 0:
                rest = "".join(piece.text.split("\n", skip)[skip:])
                piece = replace(piece, text=rest, first_line=self._layout.first_line)
            yield self._quickly(piece) or self._carefully(piece)
        if self._strays:
            self._notify(f"left out the end of the file, from {self._strays[0]}")

    def _quickly(self, piece: Piece) -> Rows | None:
        """None unless every line is one whole row of plain numbers."""
        if self._layout.delimiter == SPACES or self._strays:
            return None
        names = [str(column) for column in range(self._width)]
        types = {names[column]: pa.float64() for column in (self._time, *self._wanted)}
        if self._is_stamped:
            types[names[self._time]] = pa.timestamp("ns", "UTC" if self._has_zone else None)
        data = piece.text.encode()
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self._layout.delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=types, include_columns=list(types), decimal_point=self._mark, null_values=[""]
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != data.count(b"\n") + (not data.endswith(b"\n")):
            return None
        values = np.array([table[names[column]].to_numpy() for column in self._wanted]).T
        time = table[names[self._time]].to_numpy()
        return Rows(time, values, piece.first_line + np.arange(len(time)), piece.share_read)

    def _carefully(self, piece: Piece) -> Rows:
        times, values, places = [], [], []
        lines = ("\n" if _is_comment(line) else line for line in lines_of(piece.text))
        for line, row in split_rows(lines, self._layout.delimiter, piece.first_line):
            try:
                time = self._time_of(row)
            except InputError as error:
                if not self._repeats_header(row):
                    self._strays.append(f"line {line}: {error}")
                if len(self._strays) > MOST_FOOTER_ROWS or line == self._layout.first_line:
                    raise InputError(self._strays[0] if self._strays else f"line {line}: {error}") from None
                continue
            if self._strays:
                raise InputError(self._strays[0])
            times.append(time)
            values.append(self._values_of(row, line))
            places.append(line)
        stamps = np.array(times, np.int64).view("M8[ns]") if self._is_stamped else np.array(times, float)
        table = np.array(values, float).reshape(len(places), len(self._wanted))
        return Rows(stamps, table, np.array(places, np.int64), piece.share_read)

    def _time_of(self, row: list[str]) -> float:
        # A lost or an extra cell would shift every value after it into the wrong signal.
        if (len(row) < self._width and len(row) != self._usual_width) or any(map(str.strip, row[self._width :])):
            advice = f"; {COMMA_ADVICE}" if len(row) > 1.5 * self._width else ""
            raise InputError(f"{len(row)} cells where the other rows have {self._width}{advice}")
        return cells.stamp_ns(row[self._time]) if self._is_stamped else cells.elapsed(row[self._time], self._mark)

    def _values_of(self, row: list[str], line: int) -> list[float]:
        values = []
        for column in self._wanted:
            cell = row[column]
            try:
                values.append(_plain_number(cell, self._mark))
            except InputError as error:
                raise InputError(f"line {line}, {self._layout.channels[column].name}: {error}") from None
        return values

    def _repeats_header(self, row: list[str]) -> bool:
        return [cells.tidy(cell) for cell in row] == [cells.tidy(channel.name) for channel in self._layout.channels]


def _is_comment(line: str) -> bool:
    return COMMENT.match(line) is not None and not line.upper().startswith("#N/A")


def _plain_number(cell: str, mark: str) -> float:
    """`cells.number`, by a short cut for the usual case."""
    if "_" not in cell and (mark == "." or "." not in cell):
        try:
            return float(cell if mark == "." else cell.replace(",", "."))
        except ValueError:
            pass
    return cells.number(cell, mark)
