"""The bank file: a site with its observers' gains, thresholds and certificates, as JSON."""

import json
import os
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from detector.engine.model import Matrix, slowest_decay
from microgrid.errors import InputError
from microgrid.files import marked_encoding, read_bytes, replacing
from microgrid.signals import FAULTS, Fault
from microgrid.site import Site
from microgrid.toml_file import NonNegative, Positive, Table, suggestion, validate

FORMAT = 1
MAX_BYTES = 200_000_000  # an inverter takes about 30 kB

Method = Literal["olqb", "paper-olqb", "paper-lipschitz"]

# Rows and columns of a gain. The default method stores its complex 6 × 2 gain as [real | imaginary].
GAIN_SHAPE = {"olqb": (6, 4), "paper-olqb": (13, 7), "paper-lipschitz": (13, 7)}
# The terms that restrain each threshold of the default method.
TERMS: dict[Fault, tuple[str, ...]] = {
    "busbar": ("through", "jump", "line_jump", "line_skew", "stored"),
    "omega_n": ("power", "swing", "jump", "current", "limiting"),
    "v_n": ("power", "swing", "jump", "current", "limiting"),
    "bridge": ("inductor", "command", "slew", "jump", "limiting"),
}


class Certificate(Table):
    """What the LMI proved about a gain, and what a frequency sweep found afterwards."""

    solver: str
    status: str  # the solver's own verdict
    lyapunov: Matrix  # P, in the scaled coordinates of the LMI
    margin: float  # how far the inequalities hold, by their eigenvalues; positive means proved
    figures: dict[str, float]  # bounds and swept norms, by name


class Observer(Table):
    """The observer of one fault of one inverter."""

    inverter: str
    fault: Fault
    gain: Matrix
    certificate: Certificate
    limited_gain: Matrix | None = None  # used while the inverter limits its current
    limited_certificate: Certificate | None = None
    floor: Positive  # the threshold when nothing restrains it, in the residual's unit
    restraint: dict[str, NonNegative] = Field(default_factory=dict)  # weight of each term that raises it
    sure_size: Positive | None = None  # the smallest fault that it is sure to see; for a busbar, most ohms
    held_v_b: tuple[float, float] | None = None  # V; the paper's busbar observer takes this for the measured v_b


class Bank(Table):
    """All that `run` and `replay` need."""

    format: Literal[1] = 1
    method: Method
    site: Site
    observers: tuple[Observer, ...]
    residual_filter: NonNegative = 0.0  # s, time constant of a low-pass on each residual norm; 0 for none
    notes: tuple[str, ...] = ()  # what the user should know, such as an observer that was infeasible

    def observer(self, inverter: str, fault: str) -> Observer | None:
        return next((o for o in self.observers if (o.inverter, o.fault) == (inverter, fault)), None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank. An existing file is replaced only once the new one is whole."""
        with replacing(Path(path)) as scratch:
            scratch.write_text(self.model_dump_json(exclude_none=True) + "\n", encoding="utf-8")

    @model_validator(mode="after")
    def _check_observers(self) -> Self:
        rows, columns = GAIN_SHAPE[self.method]
        inverters = self.site.active_inverters
        missing = {(name, fault) for name in inverters for fault in FAULTS}
        for observer in self.observers:
            label = f"the {observer.fault} observer of {observer.inverter}"
            if (observer.inverter, observer.fault) not in missing:
                raise ValueError(f"{label} is doubled, or its inverter is not in service at the site")
            missing.remove((observer.inverter, observer.fault))
            for gain in (observer.gain, observer.limited_gain):
                if gain is not None and [len(row) for row in gain] != [columns] * rows:
                    raise ValueError(f"{label} needs a gain of {rows} × {columns}")
            if self.method == "olqb":
                self._check_default_observer(observer, label)
        if missing and self.method == "olqb":
            raise ValueError("the {1} observer of {0} is missing".format(*min(missing)))
        return self

    def _check_default_observer(self, observer: Observer, label: str) -> None:
        unit, terms = self.site.inverters[observer.inverter], TERMS[observer.fault]
        if unit.current_limit and observer.limited_gain is None:
            raise ValueError(f"{label} lacks its gain for current limiting")
        if slowest_decay(unit, self.site.omega_b, observer.gain, observer.limited_gain) <= 0:
            raise ValueError(f"{label} is unstable with this site's values; design the bank again")
        for term in observer.restraint.keys() - set(terms):
            raise ValueError(f"{label} has the unknown restraint {term}; {suggestion(term, terms)}")


def load_bank(path: str | os.PathLike[str]) -> Bank:
    """Read and check a bank that `gfmwatch design` wrote. Raises `InputError`."""
    raw = read_bytes(Path(path), MAX_BYTES)
    try:
        data = json.loads(raw.decode(marked_encoding(raw) or "utf-8"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a bank ({error}); make one with gfmwatch design") from None
    if not isinstance(data, dict) or "observers" not in data or "format" not in data:
        raise InputError(f"{path}: not a bank; make one with gfmwatch design")
    if data["format"] != FORMAT:
        raise InputError(f"{path}: bank format {data['format']}, but this gfmwatch reads {FORMAT}; upgrade it")
    return validate(Bank, data, path)
