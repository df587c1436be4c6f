"""Whitening and products of many columns at once.

Whitened columns are kept in groups of eight, (groups, N, LANES), with zeros to fill the last.
"""

import numpy as np

from specinfer._arrays import Floats, Ints
from specinfer._compiled import compiled, inlined
from specinfer._lanes import LANES, load, spread, store
from specinfer.likelihood._kalman import advance

_PIXELS_IN_CACHE = 192


@inlined
def _groups(columns: int) -> int:
    return (columns + LANES - 1) // LANES


@inlined
def _pack(white: Floats, column: int, low: int, values: Floats, scale: Floats) -> None:
    packed = white[column // LANES, low:, column % LANES]
    for i in range(len(values)):
        packed[i] = values[i] * scale[i]


@inlined
def _whiten_in_place(
    steps: Floats, white: Floats, columns: int, low: int, high: int, states: Floats
) -> None:
    """Of packed columns, going on from `states` (groups, 2, LANES)."""
    for group in range(len(white)):
        packed, state = white[group], states[group]
        for unused in range(columns - group * LANES, LANES):
            for i in range(np.uint64(low), np.uint64(high)):
                packed[i, unused] = 0.0
        m0, m1 = load(state, 0), load(state, LANES)
        for i in range(low, high):
            m0, m1, whitened = advance(steps, i, m0, m1, load(packed, i * LANES))
            store(packed, i * LANES, whitened)
        store(state, 0, m0)
        store(state, LANES, m1)


@inlined
def _add_products(
    one: Floats, columns: int, other: Floats, low: int, high: int, to: Floats
) -> None:
    """Of the first `columns` of `one` with all of `other`, into (columns, padded others)."""
    width = to.shape[1]
    for first in range(0, columns, 4):
        left, k = one[first // LANES], np.uint64(first % LANES)
        k1, k2, k3 = k + np.uint64(1), k + np.uint64(2), k + np.uint64(3)
        for group in range(len(other)):
            right, place = other[group], first * width + group * LANES
            s0, s1 = load(to, place), load(to, place + width)
            s2, s3 = load(to, place + 2 * width), load(to, place + 3 * width)
            for i in range(np.uint64(low), np.uint64(high)):
                values = load(right, i * LANES)
                s0, s1 = s0 + left[i, k] * values, s1 + left[i, k1] * values
                s2, s3 = s2 + left[i, k2] * values, s3 + left[i, k3] * values
            for row, total in enumerate((s0, s1, s2, s3)):
                store(to, place + row * width, total)


@inlined
def _banded_products(starts: Ints, offsets: Ints, values: Floats, white: Floats) -> Floats:
    """(J, padded columns of `white`)."""
    products = np.empty((len(starts), len(white), LANES))
    for j in range(len(starts)):
        column = values[offsets[j] : offsets[j + 1]]
        for group in range(len(white)):
            packed, even, odd = white[group, starts[j] :], spread(0.0), spread(0.0)
            for i in range(len(column)):
                even, odd = odd, even + column[i] * load(packed, i * LANES)
            store(products[j, group], 0, even + odd)
    return products


@compiled
def whiten_shared(
    steps: Floats, rows: Floats, starts: Ints, offsets: Ints, values: Floats
) -> tuple[Floats, Floats, Floats]:
    """`rows` (K, N) whitened, their Gram matrix, and their products with banded columns."""
    count, pixels = rows.shape
    groups = _groups(count)
    white, states = np.empty((groups, pixels, LANES)), np.zeros((groups, 2, LANES))
    gram, ones = np.zeros((groups * LANES, groups * LANES)), np.ones(_PIXELS_IN_CACHE)
    for low in range(0, pixels, _PIXELS_IN_CACHE):
        high = min(low + _PIXELS_IN_CACHE, pixels)
        for k in range(count):
            _pack(white, k, low, rows[k, low:high], ones)
        _whiten_in_place(steps, white, count, low, high, states)
        for group in range(groups):
            first = group * LANES
            live = min(count - first, LANES)
            _add_products(white[group:], live, white[: group + 1], low, high, gram[first:])
    for a in range(count):
        for b in range(a):
            gram[b, a] = gram[a, b]
    return white, gram, _banded_products(starts, offsets, values, white)


@compiled
def varying_products(
    steps: Floats,
    edges: Ints,
    shared: Floats,
    count: int,
    banded: tuple[Ints, Ints, Floats],
    banded_segment: Ints,
    per_segment: Floats,
    scales: Floats,
    vectors: Floats,
) -> tuple[Floats, Floats]:
    """For each of B trials, the columns `per_segment` (D, N) * `scales` (B, N) in each segment,
    then `vectors` (B, R, N): their products (B, K + J, M) with the `count` columns of `shared` and
    the banded ones, and with each other (B, M, M), for M = S D + R.
    """
    terms, own = len(per_segment), len(per_segment) + vectors.shape[1]
    segments, groups = len(edges) - 1, _groups(own)
    size = own + terms * (segments - 1)
    cross = np.zeros((len(scales), count + len(banded_segment), size))
    inner = np.zeros((len(scales), size, size))
    white, ones = np.empty((groups, len(steps), LANES)), np.ones(_PIXELS_IN_CACHE)
    slots = np.empty((segments, own), np.int64)
    for segment in range(segments):
        for a in range(own):
            slots[segment, a] = segment * terms + a if a < terms else size - own + a
    for trial in range(len(scales)):
        states = np.zeros((groups, 2, LANES))
        for segment in range(segments):
            with_shared = np.zeros((len(shared) * LANES, groups * LANES))
            with_own = np.zeros((groups * LANES, groups * LANES))
            for low in range(edges[segment], edges[segment + 1], _PIXELS_IN_CACHE):
                high = min(low + _PIXELS_IN_CACHE, edges[segment + 1])
                for a in range(terms):
                    _pack(white, a, low, per_segment[a, low:high], scales[trial, low:high])
                for a in range(terms, own):
                    _pack(white, a, low, vectors[trial, a - terms, low:high], ones)
                _whiten_in_place(steps, white, own, low, high, states)
                _add_products(white, own, white, low, high, with_own)
                _add_products(shared, count, white, low, high, with_shared)
            slot = slots[segment]
            for a in range(own):
                for k in range(count):
                    cross[trial, k, slot[a]] += with_shared[k, a]
                for b in range(own):
                    inner[trial, slot[a], slot[b]] += with_own[a, b]
        with_banded = _banded_products(*banded, white)
        for j in range(len(banded_segment)):
            for a in range(own):
                product = with_banded[j, a // LANES, a % LANES]
                cross[trial, count + j, slots[banded_segment[j], a]] = product
    return cross, inner
