"""Chooses among the design methods."""

from typing import get_args

from detector.bank import Bank, Method
from microgrid.errors import InputError
from microgrid.progress import Progress, no_progress
from microgrid.site import Site
from microgrid.toml_file import suggestion
from offline.design import design_olqb
from offline.paper.design import design_paper
from offline.paper.lmi import METHODS
from offline.solvers import DEFAULT_SOLVER, choose_solver

LONGEST_FILTER = 0.1  # s; a slower one could not report a fault within 0.3 s of a start


def design_bank(
    site: Site,
    method: str = "olqb",
    solver: str = DEFAULT_SOLVER,
    progress: Progress = no_progress,
    *,
    printed_constants: bool = False,
    residual_filter: float = 0.0,
) -> Bank:
    """Raises `InputError` for an unknown method, an unusable solver, or a site that allows no design."""
    if method not in get_args(Method):
        raise InputError(f"--method: unknown method {method}; {suggestion(method, get_args(Method))}")
    if not 0 <= residual_filter <= LONGEST_FILTER:
        raise InputError(
            f"--residual-filter is {residual_filter:g}; give 0 to {LONGEST_FILTER:g} seconds, such as 0.002"
        )
    solver = choose_solver(solver)
    if method in METHODS:
        return design_paper(
            site, method, solver, progress, printed_constants=printed_constants, residual_filter=residual_filter
        )
    if printed_constants:
        raise InputError(f"--printed-constants applies only to {' and '.join(METHODS)}")
    return design_olqb(site, solver, progress).model_copy(update={"residual_filter": residual_filter})
