"""What every format's reader gives: named channels, and their rows a stretch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Notify = Callable[[str], None]

VALUES_AT_A_TIME = 400_000  # a reader holds about this many, however long the file is


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str = ""  # as the file states it, if it does


@dataclass(frozen=True)
class Rows:
    time: NDArray[Any]  # float64 in the file's unit, or datetime64[ns]; NaN or NaT where it is missing
    values: Array  # a column for each wanted channel; NaN where a value is missing
    places: NDArray[np.int64]  # each row's number, as a user would count it
    share_read: float  # of the file, with these rows


class Table(Protocol):
    channels: list[Channel]
    row_word: str  # what a message calls a row
    has_clock: bool  # the rows carry their time, so no channel needs to
    hint: str  # what to add when a channel is not found

    def rows(self, time: int | None, wanted: Sequence[int]) -> Iterator[Rows]:
        """Read from the start. `time` and `wanted` index `channels`."""


def rows_at_a_time(width: int) -> int:
    return max(1, VALUES_AT_A_TIME // max(width, 1))
