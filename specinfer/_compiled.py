"""Compilation of the inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused and reordered arithmetic, but NaN and infinity keep their meaning.
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
}


def inlined(function: _Function) -> _Function:
    """For a step of a compiled loop."""
    return cast(_Function, numba.njit(inline="always", **_SETTINGS)(function))


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk wherever Numba can write."""
    try:
        return cast(_Function, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:  # a read-only install and no writable home
        return cast(_Function, numba.njit(**_SETTINGS)(function))
