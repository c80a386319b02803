"""Sources that gfmwatch does not watch, and that only the simulator reads. Each stands behind a meter.

Values are per unit of the source's `rating` and the site's `voltage`, and times are in seconds. The paper
cites its parameters without printing them, so the defaults here are typical substitutes, not its own.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from microgrid.toml_file import NonNegative, Number, Positive, Table

PerUnit = Annotated[Number, Field(ge=-1, le=1)]
Lag = Annotated[Number, Field(ge=0.01)]  # s; long beside a controller's step, so forward Euler is accurate


class GridFollowing(Table):
    """An inverter that locks to its bus with a PLL and feeds in `p` and `q` through an L filter."""

    rating: Positive  # VA
    p: PerUnit
    q: PerUnit = 0.0
    r: Positive = 0.04
    x: Positive = 0.17
    current_limit: Positive = 1.2
    t_power: Lag = 0.032  # the power filter
    k_p_power: NonNegative = 2.0
    k_i_power: NonNegative = 30.0
    k_p_current: Positive = 0.37
    k_i_current: NonNegative = 0.7
    k_p_pll: Positive = 2.0
    k_i_pll: NonNegative = 20.0

    @model_validator(mode="after")
    def _check_dispatch(self) -> Self:
        if abs(complex(self.p, self.q)) >= self.current_limit:
            raise ValueError(f"p and q need more current than current_limit, {self.current_limit:g}")
        return self


class Machine(Table):
    """A fourth-order synchronous machine with a TGOV1 governor and a SEXS exciter, which starts at `p` and `q`."""

    rating: Positive  # VA
    p: Annotated[NonNegative, Field(le=1)]
    q: PerUnit = 0.0
    r: Positive = 0.01
    x_d: Positive = 1.3125
    x_q: Positive = 1.2578
    x_d_transient: Positive = 0.1813
    x_q_transient: Positive = 0.25
    t_d0: Lag = 5.89
    t_q0: Lag = 0.6
    h: Lag = 3.0
    d: NonNegative = 2.0
    droop: Positive = 0.05  # TGOV1's R
    t_1: Lag = 0.1
    t_2: NonNegative = 0.2
    t_3: Lag = 10.0
    t_a: NonNegative = 2.0
    t_b: Lag = 5.0
    k: Positive = 20.0
    t_e: Lag = 1.0

    @model_validator(mode="after")
    def _check_reactances(self) -> Self:
        if self.x_d_transient > self.x_d or self.x_q_transient > self.x_q:
            raise ValueError("x_d_transient and x_q_transient cannot exceed x_d and x_q")
        return self
