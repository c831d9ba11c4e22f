"""Compilation of inner loops."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, fastmath: bool = False) -> Function:
    """Compile at the first call, and keep the machine code where there is a place to write it."""
    jit = partial(numba.njit, nogil=True, error_model="numpy", fastmath=fastmath)
    try:
        return cast(Function, jit(function, cache=True))
    except RuntimeError:  # a read-only installation and no home folder
        return cast(Function, jit(function))


def vectorised(function: Function) -> Function:
    """The same with sums in any order, for code that meets no NaN or infinity."""
    return compiled(function, fastmath=True)
