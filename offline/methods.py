"""Chooses among the design methods."""

from typing import get_args

from detector.bank import Bank, Method
from microgrid.errors import InputError
from microgrid.site import Site
from microgrid.toml_file import suggestion
from offline.design import design_olqb
from offline.progress import Progress, no_progress
from offline.solvers import DEFAULT_SOLVER, choose_solver


def design_bank(
    site: Site, method: str = "olqb", solver: str = DEFAULT_SOLVER, progress: Progress = no_progress
) -> Bank:
    """Raises `InputError` for an unknown method, an unusable solver, or a site that allows no design."""
    if method not in get_args(Method):
        raise InputError(f"--method: unknown method {method}; {suggestion(method, get_args(Method))}")
    return design_olqb(site, choose_solver(solver), progress)
