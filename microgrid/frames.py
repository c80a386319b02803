"""The telemetry frame, as `docs/wire-format.md` describes it."""

import array
import itertools
import math

import msgpack
import numpy as np
from numpy.typing import NDArray

from microgrid.signals import Samples

VERSION = 1
MAX_BYTES = 1 << 20  # a frame of 1 ms takes 0.5 kB
RATE_TOLERANCE = 1e-6  # relative; enough for a rate that was sent as a float32
WIRE_TYPE = np.dtype("<f4")


class FrameError(ValueError):
    """A frame that cannot be used. `reason` is one word, fit for a metric's label."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def encode(time_ns: int, rate: float, samples: NDArray[np.floating]) -> bytes:
    """A frame of n × 12 samples, or n × 3 from a meter, the first of them taken at `time_ns`."""
    data = samples.astype(WIRE_TYPE, copy=False).tobytes()
    return msgpack.packb({"v": VERSION, "t": time_ns, "rate": int(rate) if rate % 1 == 0 else rate, "data": data})


def decode(payload: bytes, rate: float, width: int) -> tuple[int, Samples]:
    """The time stamp and the read-only samples of a frame that should have this rate and width."""
    if len(payload) > MAX_BYTES:
        raise FrameError("oversized", f"it is larger than {MAX_BYTES} bytes")
    try:
        frame = msgpack.unpackb(payload, strict_map_key=False)
        version = frame["v"]
        if version == VERSION:
            time_ns, sent_rate, data = frame["t"], frame["rate"], frame["data"]
    except (ValueError, TypeError, LookupError, OverflowError):
        raise FrameError("malformed", "it is not a whole msgpack map with the keys v, t, rate and data") from None
    if version != VERSION or version is True:
        raise FrameError("version", f"v is {_shown(version)}, but this gfmwatch reads {VERSION}")
    if type(time_ns) is not int:
        raise FrameError("malformed", f"t is {_shown(time_ns)}; it must be an integer of nanoseconds")
    if sent_rate != rate and not (type(sent_rate) is float and math.isclose(sent_rate, rate, rel_tol=RATE_TOLERANCE)):
        raise FrameError("rate", f"rate is {_shown(sent_rate)}, but the bank was designed for {rate:g}")
    if type(data) is list:
        data = _pack_rows(data, width)
    if type(data) is not bytes or not data or len(data) % (width * WIRE_TYPE.itemsize):
        raise FrameError("shape", f"data must hold one or more samples of {width} float32 values")
    return time_ns, np.frombuffer(data, WIRE_TYPE).reshape(-1, width)


def _pack_rows(rows: list[object], width: int) -> bytes:
    whole = [row for row in rows if type(row) is list and len(row) == width]
    if len(whole) < len(rows):
        raise FrameError("shape", f"each row of data must be an array of {width} numbers")
    try:
        # Unlike NumPy, `array` refuses text and nil instead of converting them.
        values = array.array("f", itertools.chain.from_iterable(whole))
    except TypeError:
        raise FrameError("shape", "data holds something that is not a number") from None
    return np.asarray(values, WIRE_TYPE).tobytes()


def _shown(value: object) -> str:
    """Only numbers are quoted, so that a sender cannot write to the log."""
    return str(value) if isinstance(value, int | float) else f"a {type(value).__name__}"
