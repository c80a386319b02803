"""Where each signal of a site sits in a recording's row and in a `Block`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from microgrid.signals import SIGNALS, UNITS, Samples
from microgrid.site import Site

QUANTITY = {"V": "voltage", "A": "current", "rad/s": "frequency", "rad": "angle"}  # by SI unit


@dataclass(frozen=True)
class Column:
    source: str
    signal: str

    @property
    def name(self) -> str:
        return f"{self.source}.{self.signal}"

    @property
    def unit(self) -> str:
        return UNITS[SIGNALS.index(self.signal)]

    @property
    def quantity(self) -> str:
        return QUANTITY[self.unit]


def columns_of(site: Site) -> list[Column]:
    """Twelve for each inverter in service, then three for each meter."""
    return [Column(source, signal) for source in site.sources for signal in site.signals_of(source)]


def to_rows(site: Site, samples: Samples) -> Samples:
    """From the shape of a `Block` to a row per sample, in the order of `columns_of`."""
    return samples.reshape(len(samples), len(site.sources) * len(SIGNALS))[:, _positions(site)]


def from_rows(site: Site, rows: NDArray[np.floating]) -> Samples:
    """The reverse of `to_rows`."""
    samples = np.zeros((len(rows), len(site.sources) * len(SIGNALS)), np.float32)
    samples[:, _positions(site)] = rows
    return samples.reshape(len(rows), len(site.sources), len(SIGNALS))


def _positions(site: Site) -> list[int]:
    first = {source: number * len(SIGNALS) for number, source in enumerate(site.sources)}
    return [first[column.source] + SIGNALS.index(column.signal) for column in columns_of(site)]
