"""The names and the order of the telemetry signals, and the names of the faults."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

SIGNALS = (
    "omega_com",
    "omega_n",
    "v_n",
    "v_bd",
    "v_bq",
    "alpha",
    "omega",
    "v_od_ref",
    "i_ld_ref",
    "i_lq_ref",
    "v_id_ref",
    "v_iq_ref",
)
OMEGA_COM, OMEGA_N, V_N, V_BD, V_BQ, ALPHA, OMEGA, V_OD_REF, I_LD_REF, I_LQ_REF, V_ID_REF, V_IQ_REF = range(12)
UNITS = ("rad/s", "rad/s", "V", "V", "V", "rad", "rad/s", "V", "A", "A", "V", "V")

METER_COLUMNS = slice(V_BD, ALPHA + 1)
METER_SIGNALS = SIGNALS[V_BD : ALPHA + 1]

Fault = Literal["busbar", "omega_n", "v_n", "bridge"]
FAULTS: tuple[Fault, ...] = ("busbar", "omega_n", "v_n", "bridge")

Samples = NDArray[np.float32]


@dataclass(frozen=True)
class Block:
    """Consecutive samples of a whole site.

    `samples` has the shape (n, len(site.sources), 12). A meter fills `METER_COLUMNS` and leaves zeros in
    the rest. NaN marks a sample that is missing. `start` counts samples from the data's time origin.
    """

    start: int
    samples: Samples
