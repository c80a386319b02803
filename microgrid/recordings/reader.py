"""Opens a recording and hands out its samples on the site's grid."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from microgrid.errors import InputError
from microgrid.recordings.columns import columns_of, from_rows
from microgrid.signals import Block
from microgrid.site import Site


class Recording:
    def __init__(self, path: Path, site: Site) -> None:
        self.path, self.site = path, site
        self.origin_ns = round(next(self._rows())[0, 0] * 1e9)

    def blocks(self) -> Iterator[Block]:
        for rows in self._rows():
            numbers = np.rint((rows[:, 0] - self.origin_ns / 1e9) * self.site.sample_rate).astype(int)
            for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(numbers) != 1) + 1):
                yield Block(int(numbers[part[0]]), from_rows(self.site, rows[part, 1:]))

    def _rows(self) -> Iterator[np.ndarray]:
        names = ["time", *(column.name for column in columns_of(self.site))]
        options = pyarrow.csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.float64()))
        try:
            for batch in pyarrow.csv.open_csv(self.path, convert_options=options):
                yield np.asarray(batch.to_tensor(null_to_nan=True))
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{self.path}: {error}") from None


def open_recording(
    path: Path,
    site: Site,
    channel_map: Path | None = None,
    notify: Callable[[str], None] = lambda message: None,
    progress: Callable[[str, int, int], None] = lambda stage, done, total: None,
) -> Recording:
    """Raises `InputError`."""
    if channel_map:
        raise InputError(f"{channel_map}: channel maps are not read yet")
    return Recording(path, site)
