"""Reads the plain arrays of a MATLAB file: version 7.3 a stretch at a time, earlier ones whole."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from microgrid.errors import InputError
from microgrid.recordings.table import Array, Channel, Rows, rows_at_a_time

MOST_BYTES_LOADED = 1_000_000_000  # of a file before version 7.3, on disk and as float64
MOST_CHANNELS = 20_000
DEEPEST = 8  # structs within structs
HDF5_PLAIN = {"double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
EXPORT_ADVICE = (
    "It holds a MATLAB object, such as a timeseries, a Dataset or a table, which only MATLAB can open. Export plain "
    "arrays: time = ts.Time; gfm1 = ts.Data; save('run.mat', 'time', 'gfm1'), or set the To Workspace block's "
    "save format to Array."
)


class _Object:
    """Stands for a value of a class that only MATLAB can decode."""


@dataclass(frozen=True)
class _Series:
    channel: Channel
    variable: str
    column: int


class MatTable:
    row_word, has_clock = "row", False

    def __init__(self, path: Path) -> None:
        self._path = path
        self._loaded = None if h5py.is_hdf5(path) else _load_whole(path)
        with self._variables() as variables:
            arrays = {name: value for name, value in variables.items() if _is_numeric(value) and value.size > 1}
            weights: Counter[int] = Counter()
            for array in arrays.values():
                weights[max(array.shape)] += array.size
            self._length = max(weights, key=weights.__getitem__, default=0)
            fitting = {name: array for name, array in arrays.items() if _width(array, self._length)}
            if sum(_width(array, self._length) for array in fitting.values()) > MOST_CHANNELS:
                raise InputError(f"it holds more than {MOST_CHANNELS:,} channels; save only those that are needed")
            self._series = list(_series(fitting, self._length, [v for v in variables.values() if isinstance(v, list)]))
            self.hint = _hint(variables, arrays.keys() - fitting.keys(), self._length)
        self.channels = [series.channel for series in self._series]

    def rows(self, time: int | None, wanted: Sequence[int]) -> Iterator[Rows]:
        assert time is not None
        chosen, step = [self._series[number] for number in (time, *wanted)], rows_at_a_time(len(self._series))
        with self._variables() as variables:
            for start in range(0, self._length, step):
                stop = min(start + step, self._length)
                names = {series.variable for series in chosen}
                parts = {name: _slice(variables[name], self._length, start, stop) for name in names}
                table = np.array([parts[series.variable][:, series.column] for series in chosen]).T
                yield Rows(table[:, 0], table[:, 1:], np.arange(start, stop) + 1, stop / self._length)

    @contextmanager
    def _variables(self) -> Iterator[dict[str, Any]]:
        """Every array, list of names and object, by its dotted name."""
        if self._loaded is not None:
            yield self._loaded
            return
        try:
            with h5py.File(self._path, "r") as file:
                yield _flattened(_from_hdf5(file, DEEPEST))
        except (KeyError, RuntimeError) as error:
            raise InputError(f"not readable as a MATLAB 7.3 file: {error}") from None


def _load_whole(path: Path) -> dict[str, Any]:
    too_large = InputError(
        f"a MATLAB file before version 7.3 is loaded whole, so it may hold {MOST_BYTES_LOADED / 1e9:g} GB at most; "
        "save it with -v7.3, which has no limit"
    )
    if path.stat().st_size > MOST_BYTES_LOADED:
        raise too_large
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            listed = _listed(file)
            objects = {name for name, _, kind in listed if kind == "object"}
            if 8 * sum(math.prod(shape) for _, shape, _ in listed) > MOST_BYTES_LOADED:
                raise too_large
            variables = scipy.io.loadmat(file, squeeze_me=True, struct_as_record=False)
    except InputError:
        raise
    except Exception as error:  # SciPy raises a dozen kinds on a damaged file
        raise InputError(f"not readable as a MATLAB file: {error}") from None
    return _flattened(
        {
            name: _Object() if name in objects else _from_scipy(value)
            for name, value in variables.items()
            if not name.startswith("__")
        }
    )


def _listed(file: Any) -> list[tuple[str, tuple[int, ...], str]]:
    try:
        return scipy.io.whosmat(file)
    except TypeError:  # SciPy cannot list a file that holds a modern object, but it can load the rest
        return []


def _from_scipy(value: Any) -> Any:
    """As dicts for structs and lists for cells."""
    if isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabObject):
        return _Object()
    if isinstance(value, scipy.io.matlab.mat_struct):
        return {name: _from_scipy(getattr(value, name)) for name in value._fieldnames}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return [_from_scipy(item) for item in value.ravel().tolist()]
    return value


def _from_hdf5(node: Any, depth: int) -> Any:
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if not depth or node.attrs.get("MATLAB_empty"):
        return None
    if kind not in {"", "struct", "cell", "char", *HDF5_PLAIN}:
        return _Object()
    if isinstance(node, h5py.Group):
        own = (name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink))
        fields = {name: _from_hdf5(node[name], depth - 1) for name in own if not name.startswith("#")}
        # An array of structs is stored as a list of values for each field.
        if fields and all(isinstance(v, list) and "MATLAB_class" not in node[name].attrs for name, v in fields.items()):
            return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=False)]
        return fields
    if kind == "char":
        texts = ["".join(map(chr, row)) for row in np.atleast_2d(node[()].T)]
        return texts[0] if len(texts) == 1 else texts
    if h5py.check_ref_dtype(node.dtype):
        return [_from_hdf5(node.file[reference], depth - 1) for reference in node[()].ravel()]
    return node


def _flattened(variables: dict[str, Any]) -> dict[str, Any]:
    flat = dict(pair for name, value in variables.items() for pair in _leaves(name, value))
    # One struct that holds everything, as `out` does, adds nothing to the names.
    if len(variables) == 1 and all(name.startswith(f"{next(iter(variables))}.") for name in flat):
        inner = {name.partition(".")[2]: value for name, value in flat.items()}
        return inner if any(name.lower() in ("time", "t", "tout") for name in inner) else flat
    return flat


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        label = value.get("label")
        if "values" in value and isinstance(label, str) and label:  # a signal of Simulink's Structure With Time
            yield f"{name.rpartition('.')[0]}.{label}", value["values"]
            return
        for field, inner in value.items():
            yield from _leaves(f"{name}.{field}", inner)
    elif isinstance(value, list) and not all(isinstance(item, str) for item in value):
        for number, item in enumerate(value, start=1):
            yield from _leaves(f"{name}({number})", item)
    else:
        yield name, value


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray | h5py.Dataset) and value.dtype.kind in "fiub" and bool(value.shape)


def _width(array: Any, length: int) -> int:
    """How many series of `length` samples it holds; 0 if it is not a vector or a matrix of them."""
    is_flat = sum(size > 1 for size in array.shape) <= 2
    return array.size // length if is_flat and array.shape.count(length) == 1 else 0


def _slice(array: Any, length: int, start: int, stop: int) -> Array:
    axis = array.shape.index(length)
    part = array[(slice(None),) * axis + (slice(start, stop),)]
    return np.moveaxis(part, axis, 0).reshape(stop - start, -1).astype(float)


def _series(arrays: dict[str, Any], length: int, name_lists: list[list[str]]) -> Iterator[_Series]:
    widths = [_width(array, length) for array in arrays.values()]
    for variable, width in zip(arrays, widths, strict=True):
        names = [variable] if width == 1 else [f"{variable}({column + 1})" for column in range(width)]
        # One list of names labels the columns of every matrix that is as wide.
        fitting = [labels for labels in name_lists if len(labels) == width > 1]
        if len(fitting) == 1:
            prefix = f"{variable}." if widths.count(width) > 1 else ""
            names = [prefix + label.strip() for label in fitting[0]]
        yield from (_Series(Channel(name), variable, column) for column, name in enumerate(names))


def _hint(variables: dict[str, Any], unfit: set[str], length: int) -> str:
    if any(isinstance(value, _Object) for value in variables.values()):
        return EXPORT_ADVICE
    if unfit:
        return f"Left out, as they are not {length:,} samples long like the rest: {', '.join(sorted(unfit)[:10])}."
    return ""
