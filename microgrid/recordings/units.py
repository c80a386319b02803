"""The units that a recording may state, and their factors to SI."""

import math
import re
import unicodedata

from microgrid.site import Site

PER_UNIT = "pu"
FACTORS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0},
    "voltage": {"V": 1.0, "kV": 1e3, "mV": 1e-3},
    "current": {"A": 1.0, "kA": 1e3, "mA": 1e-3},
    "frequency": {"rad/s": 1.0, "Hz": math.tau, "deg/s": math.pi / 180},
    "angle": {"rad": 1.0, "deg": math.pi / 180},
}
# From the amplitude-invariant transform to the power-invariant one. Per-unit values are the same in both.
AMPLITUDE_TO_POWER = math.sqrt(1.5)

_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec millis millisecond milliseconds",
    "us": "μs usec μsec micros microsecond microseconds",
    "ns": "nsec nanos nanosecond nanoseconds",
    "min": "minutes",
    "h": "hours",
    "V": "volt volts",
    "A": "amp amps ampere amperes",
    "rad/s": "rad/sec rads-1 rad_s 1/s",
    "Hz": "hertz",
    "rad": "radian radians",
    "deg": "° degree degrees",
    PER_UNIT: "pu p.u. p.u perunit",
    "": "- none n/a 1 utc",
}
_CANONICAL = {unit.casefold(): unit for units in FACTORS.values() for unit in units}
_CANONICAL |= {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}

_BRACKETED = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_SEPARATOR = re.compile(r" in |\s*[_/,\s]\s*")


def canonical(text: str) -> str | None:
    """The usual symbol of a unit; "" if the text says that there is none, and None if it is unknown."""
    bare = "".join(unicodedata.normalize("NFKC", text).casefold().split()).strip("[]()")
    return _CANONICAL.get(bare) if bare else ""


def split_unit(label: str) -> tuple[str, str]:
    """The name and the unit in a label such as `time (ms)`, `v [kV]` or `f_Hz`."""
    if match := _BRACKETED.fullmatch(label):
        return match[1], match[2] or match[3] or ""
    for separator in _SEPARATOR.finditer(label):
        if separator.start() and canonical(label[separator.end() :]):
            return label[: separator.start()], label[separator.end() :]
    return label, ""


def to_si(unit: str, quantity: str, site: Site, source: str) -> float | None:
    """The factor from a `canonical` unit to SI, or None if it is no unit of this quantity."""
    if unit != PER_UNIT:
        return FACTORS[quantity].get(unit)
    if quantity == "current":
        return site.inverters[source].rating / site.voltage
    return {"voltage": site.voltage, "frequency": site.omega_b}.get(quantity)
