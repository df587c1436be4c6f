"""The Kalman recursions of white noise plus a Matérn-3/2 process.

The state is the process and its slope, scaled so that both have the process's variance. A row of
`steps` holds one pixel's transition matrix (4 numbers), gain (2) and 1 / sqrt(innovation variance).
The transition is zero at the first pixel of a segment, which restarts the filter.
"""

import numpy as np

from specinfer._arrays import Floats, Ints
from specinfer._compiled import compiled, inlined

# A whitened column ends where its tail has fallen to this fraction of its peak.
_NEGLIGIBLE = 1e-13
_SAME_STEP = 5e-10  # even pixels differ by this fraction through rounding alone


@inlined
def _transition(x: float) -> tuple[float, float, float, float]:
    """Over a distance of `x` lengths / sqrt(3)."""
    decay = np.exp(-x) if x < 200.0 else 0.0
    return decay * (1 + x), decay * x, -decay * x, decay * (1 - x)


@compiled
def factorise(
    variance: Floats, coordinate: Floats, edges: Ints, amplitude: Floats, length: Floats
) -> Floats:
    steps = np.empty((len(variance), 7))
    for segment in range(len(edges) - 1):
        prior = amplitude[segment] ** 2
        rate = np.sqrt(3.0) / length[segment]
        # How far the data so far have lowered the state's covariance below the prior's.
        d00 = d01 = d11 = 0.0
        a00 = a01 = a10 = a11 = 0.0
        last_distance = -1.0
        for i in range(edges[segment], edges[segment + 1]):
            if i > edges[segment] and prior > 0.0:
                distance = coordinate[i] - coordinate[i - 1]
                if abs(distance - last_distance) > _SAME_STEP * distance:
                    last_distance = distance
                    a00, a01, a10, a11 = _transition(rate * distance)
            t00, t01 = a00 * d00 + a01 * d01, a00 * d01 + a01 * d11
            t10, t11 = a10 * d00 + a11 * d01, a10 * d01 + a11 * d11
            d00, d01, d11 = t00 * a00 + t01 * a01, t00 * a10 + t01 * a11, t10 * a10 + t11 * a11
            p00, p01 = max(prior - d00, 0.0), -d01
            precision = 1.0 / (p00 + variance[i])
            k0, k1 = p00 * precision, p01 * precision
            d00, d01, d11 = d00 + k0 * p00, d01 + k0 * p01, d11 + k1 * p01
            steps[i, 0], steps[i, 1], steps[i, 2], steps[i, 3] = a00, a01, a10, a11
            steps[i, 4], steps[i, 5], steps[i, 6] = k0, k1, np.sqrt(precision)
    return steps


@inlined
def _advance(steps: Floats, i: int, m0: float, m1: float, value: float) -> tuple[float, ...]:
    """Take in pixel i: the new state, and the whitened value."""
    p0 = steps[i, 0] * m0 + steps[i, 1] * m1
    p1 = steps[i, 2] * m0 + steps[i, 3] * m1
    innovation = value - p0
    return p0 + steps[i, 4] * innovation, p1 + steps[i, 5] * innovation, innovation * steps[i, 6]


@compiled
def whiten(steps: Floats, rows: Floats) -> Floats:
    """Of each row of (K, N). Three at a time, since one alone waits on its own last step."""
    white = np.empty_like(rows)
    last = len(rows) - 1
    for a in range(0, len(rows), 3):
        b, c = min(a + 1, last), min(a + 2, last)
        a0 = a1 = b0 = b1 = c0 = c1 = 0.0
        for i in range(rows.shape[1]):
            a0, a1, first = _advance(steps, i, a0, a1, rows[a, i])
            b0, b1, second = _advance(steps, i, b0, b1, rows[b, i])
            c0, c1, third = _advance(steps, i, c0, c1, rows[c, i])
            white[a, i], white[b, i], white[c, i] = first, second, third
    return white


@compiled
def whiten_banded(
    steps: Floats, starts: Ints, offsets: Ints, values: Floats
) -> tuple[Ints, Floats]:
    pixels = len(steps)
    white = np.empty(4 * len(values) + pixels)
    new_offsets = np.zeros(len(offsets), np.int64)
    used = 0
    for j in range(len(starts)):
        if used + pixels > len(white):
            white = np.concatenate((white, np.empty(len(white))))
        m0 = m1 = peak = 0.0
        for i in range(starts[j], pixels):
            index = offsets[j] + i - starts[j]
            value = values[index] if index < offsets[j + 1] else 0.0
            peak = max(peak, abs(value))
            if index >= offsets[j + 1] and abs(m0) + abs(m1) <= _NEGLIGIBLE * peak:
                break
            m0, m1, white[used] = _advance(steps, i, m0, m1, value)
            used += 1
        new_offsets[j + 1] = used
    return new_offsets, white[:used].copy()


@compiled
def _tails(steps: Floats, white: Floats) -> Floats:
    """What a state m entering pixel i adds, from there on, to a column that has ended.

    Rows hold W (3 numbers) and v (2): mᵀWm to its squared norm, v·m to its product with `white`.
    """
    tails = np.zeros((len(steps) + 1, 5))
    for i in range(len(steps) - 1, -1, -1):
        t00, t10, h0 = _advance(steps, i, 1.0, 0.0, 0.0)
        t01, t11, h1 = _advance(steps, i, 0.0, 1.0, 0.0)
        w00, w01, w11 = tails[i + 1, 0], tails[i + 1, 1], tails[i + 1, 2]
        u00, u10 = w00 * t00 + w01 * t10, w01 * t00 + w11 * t10
        u01, u11 = w00 * t01 + w01 * t11, w01 * t01 + w11 * t11
        tails[i, 0] = h0 * h0 + t00 * u00 + t10 * u10
        tails[i, 1] = h0 * h1 + t00 * u01 + t10 * u11
        tails[i, 2] = h1 * h1 + t01 * u01 + t11 * u11
        tails[i, 3] = h0 * white[i] + t00 * tails[i + 1, 3] + t10 * tails[i + 1, 4]
        tails[i, 4] = h1 * white[i] + t01 * tails[i + 1, 3] + t11 * tails[i + 1, 4]
    return tails


@compiled
def correlate(
    steps: Floats,
    edges: Ints,
    coordinate: Floats,
    weight: Floats,
    white: Floats,
    width: Floats,
    profile: Floats,
    blue: float,
    red: float,
) -> tuple[Floats, Floats]:
    """gᵀC⁻¹r and gᵀC⁻¹g for a template g on every pixel; `profile` runs from `blue` to `red`."""
    tails = _tails(steps, white)
    score, information = np.zeros(len(steps)), np.zeros(len(steps))
    last = len(profile) - 1
    for segment in range(len(edges) - 1):
        low, high = edges[segment], edges[segment + 1]
        for centre in range(low, high):
            origin = coordinate[centre] + blue * width[centre]
            density = last / ((red - blue) * width[centre])
            i = centre
            while i > low and coordinate[i - 1] >= origin:
                i -= 1
            m0 = m1 = product = norm = 0.0
            while i < high:
                position = (coordinate[i] - origin) * density
                if position >= last:
                    break
                value = weight[i] * profile[int(position + 0.5)]
                m0, m1, whitened = _advance(steps, i, m0, m1, value)
                product += whitened * white[i]
                norm += whitened * whitened
                i += 1
            score[centre] = product + tails[i, 3] * m0 + tails[i, 4] * m1
            information[centre] = (
                norm + tails[i, 0] * m0 * m0 + 2 * tails[i, 1] * m0 * m1 + tails[i, 2] * m1 * m1
            )
    return score, information
