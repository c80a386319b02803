"""The decorator for per-sample kernels, with a compilation cache that cannot go stale."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba.extending import is_jitted

from microgrid.files import cache_dir

Function = TypeVar("Function", bound=Callable[..., Any])

# One element of a NumPy record array, and the array itself. Kernels read their fields as attributes.
Record: TypeAlias = Any
Records: TypeAlias = Any

# Reordering sums lets loops vectorise. The flags that assume away NaN are left out: NaN marks a gap.
_FASTMATH = {"contract", "reassoc", "nsz", "arcp"}
# Kernels allocate nothing, so numba's reference counting would only cost time.
_OPTIONS = {"fastmath": _FASTMATH, "error_model": "numpy", "_nrt": False}


def inner(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code between runs."""
    imported = [value.py_func for value in function.__globals__.values() if is_jitted(value)]
    folder = _cache_for(frozenset(Path(used.__code__.co_filename).parent for used in (function, *imported)))
    chosen_by_user = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return cast(Function, numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = chosen_by_user


@functools.cache
def _cache_for(packages: frozenset[Path]) -> Path | None:
    """A writable folder named after the packages' sources, or None.

    numba notices a change only in a kernel's own file, not in the functions that it calls.
    """
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for source in sorted(source for package in packages for source in package.glob("*.py")):
        digest.update(source.read_bytes())
    folder = cache_dir() / "kernels" / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
