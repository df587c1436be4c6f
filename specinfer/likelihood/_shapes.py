"""The shapes of local kernels, and their columns in a design matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from specinfer._arrays import Floats, Ints
from specinfer._errors import SpecinferError
from specinfer._plugins import import_named
from specinfer.likelihood._banded import Banded


@dataclass(frozen=True)
class KernelShape:
    """The shape of a local kernel's residual.

    `profile` maps an array of (velocity - centre) / width to values that peak at about 1.
    It is taken as zero outside `reach`, which includes 0.
    """

    profile: Callable[[Floats], Floats]
    reach: tuple[float, float] = (-7.0, 7.0)

    @cached_property
    def table(self) -> tuple[Floats, float, float]:
        """The profile sampled where it matters to a search, with the ends of that range."""
        coarse = np.linspace(*self.reach, 2001)
        values = np.abs(self.profile(coarse))
        strong = coarse[values > 1e-3 * values.max()]
        blue, red = min(strong[0], -0.1), max(strong[-1], 0.1)
        return self.profile(np.linspace(blue, red, 4096)), float(blue), float(red)


def _gaussian(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x)


def _shifted_line(x: Floats) -> Floats:
    return x * np.exp(0.5 - 0.5 * x * x)


def _band_head(x: Floats) -> Floats:
    """A head that degrades to the red over six widths, seen through a Gaussian of one width."""
    return ndtr(x - 1 / 6) * np.exp(-x / 6) / 0.7082


SHAPES = {
    "gaussian": KernelShape(_gaussian),
    "shift": KernelShape(_shifted_line),
    "bandhead": KernelShape(_band_head, (-7.0, 60.0)),
}


def shape_named(name: str) -> KernelShape:
    """One of SHAPES, or a user's own as "package.module:name"."""
    shape = import_named(name) if ":" in name else SHAPES.get(name)
    if not isinstance(shape, KernelShape):
        raise SpecinferError(
            f"'{name}' is not a kernel shape; use {', '.join(SHAPES)} "
            'or the "package.module:name" of a specinfer.KernelShape'
        )
    return shape


def kernel_columns(
    coordinate: Floats,
    edges: Ints,
    weight: Floats,
    segment: Ints,
    centre: Floats,
    width: Floats,
    shapes: Sequence[KernelShape],
) -> Banded:
    """One column weight * profile for each kernel, within its segment (an index into `edges`)."""
    if len(centre) == 0:
        return Banded.empty()
    limits = centre[:, None] + width[:, None] * np.array([shape.reach for shape in shapes])
    ends = np.empty((len(centre), 2), np.int64)
    for index in np.unique(segment):
        low, high = edges[index : index + 2]
        here = segment == index
        ends[here] = low + np.searchsorted(coordinate[low:high], limits[here])
    lengths = ends[:, 1] - ends[:, 0]
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    owner = np.repeat(np.arange(len(centre)), lengths)
    pixel = np.arange(offsets[-1]) + (ends[:, 0] - offsets[:-1])[owner]
    x = (coordinate[pixel] - centre[owner]) / width[owner]
    values = np.empty(len(x))
    for shape in {id(shape): shape for shape in shapes}.values():
        chosen = np.array([other is shape for other in shapes])[owner]
        values[chosen] = shape.profile(x[chosen])
    return Banded(ends[:, 0].copy(), offsets, values * weight[pixel])
