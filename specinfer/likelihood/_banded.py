"""Columns of a design matrix that are zero outside one run of pixels."""

from dataclasses import dataclass

import numpy as np

from specinfer._arrays import Floats, Ints
from specinfer._compiled import compiled, inlined


@dataclass(frozen=True)
class Banded:
    """Column j holds values[offsets[j]:offsets[j + 1]], from pixel starts[j] on."""

    starts: Ints  # (J,)
    offsets: Ints  # (J + 1,)
    values: Floats

    @classmethod
    def empty(cls) -> "Banded":
        return cls(np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0))

    @classmethod
    def join(cls, *parts: "Banded") -> "Banded":
        lengths = np.concatenate([np.diff(part.offsets) for part in parts])
        return cls(
            np.concatenate([part.starts for part in parts]),
            np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64),
            np.concatenate([part.values for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def column(self, index: int) -> tuple[slice, Floats]:
        values = self.values[self.offsets[index] : self.offsets[index + 1]]
        return slice(self.starts[index], self.starts[index] + len(values)), values

    def project(self, dense: Floats) -> Floats:
        """The products (J, K) of these columns with those of `dense` (N, K)."""
        return _project(self.starts, self.offsets, self.values, np.ascontiguousarray(dense.T))

    def gram(self) -> Floats:
        """The products (J, J) of these columns with each other."""
        return _gram(self.starts, self.offsets, self.values)

    def combine(self, coefficients: Floats, pixels: int) -> Floats:
        """The sum (N,) of the columns, each times its coefficient."""
        coefficients = np.ascontiguousarray(coefficients, dtype=float)
        return _combine(self.starts, self.offsets, self.values, coefficients, pixels)


@inlined
def dot(one: Floats, other: Floats) -> float:
    """Over the length of the shorter."""
    total = 0.0
    for i in range(min(len(one), len(other))):
        total += one[i] * other[i]
    return total


@compiled
def _project(starts: Ints, offsets: Ints, values: Floats, rows: Floats) -> Floats:
    products = np.empty((len(starts), len(rows)))
    for j in range(len(starts)):
        column = values[offsets[j] : offsets[j + 1]]
        for k in range(len(rows)):
            products[j, k] = dot(column, rows[k, starts[j] : starts[j] + len(column)])
    return products


@compiled
def _gram(starts: Ints, offsets: Ints, values: Floats) -> Floats:
    products = np.zeros((len(starts), len(starts)))
    for j in range(len(starts)):
        for k in range(j + 1):
            first = max(starts[j], starts[k])
            one = values[offsets[j] + first - starts[j] : offsets[j + 1]]
            other = values[offsets[k] + first - starts[k] : offsets[k + 1]]
            products[j, k] = products[k, j] = dot(one, other)
    return products


@compiled
def _combine(
    starts: Ints, offsets: Ints, values: Floats, coefficients: Floats, pixels: int
) -> Floats:
    total = np.zeros(pixels)
    for j in range(len(starts)):
        for step in range(offsets[j + 1] - offsets[j]):
            total[starts[j] + step] += coefficients[j] * values[offsets[j] + step]
    return total
