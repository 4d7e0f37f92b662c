"""Interval arithmetic with outward rounding, for kernels. An interval is a (low, high) tuple."""

import numpy as np

from pp_reconfig.kernels import Floats, inner

Interval = tuple[float, float]

# Each result moves outward by 32 roundings' worth. That needs no rounding mode, and it covers
# fused multiply-adds and division by a reciprocal, which the compiler is free to use.
OUTWARD = 2.0**-48
_UNDERFLOW = 1e-100


@inner
def outward(low: float, high: float) -> Interval:
    return low - (abs(low) * OUTWARD + _UNDERFLOW), high + (abs(high) * OUTWARD + _UNDERFLOW)


@inner
def get(array: Floats, at: int) -> Interval:
    return array[at, 0], array[at, 1]


@inner
def put(array: Floats, at: int, x: Interval) -> None:
    array[at, 0], array[at, 1] = x


@inner
def include(array: Floats, at: int, x: Interval) -> None:
    array[at, 0], array[at, 1] = min(array[at, 0], x[0]), max(array[at, 1], x[1])


@inner
def add(x: Interval, y: Interval) -> Interval:
    return outward(x[0] + y[0], x[1] + y[1])


@inner
def scale(factor: float, x: Interval) -> Interval:
    a, b = factor * x[0], factor * x[1]
    return outward(min(a, b), max(a, b))


@inner
def combine(a: float, x: Interval, b: float, y: Interval) -> Interval:
    return add(scale(a, x), scale(b, y))


@inner
def multiply(x: Interval, y: Interval) -> Interval:
    a, b, c, d = x[0] * y[0], x[0] * y[1], x[1] * y[0], x[1] * y[1]
    return outward(min(min(a, b), min(c, d)), max(max(a, b), max(c, d)))


@inner
def square(x: Interval) -> Interval:
    least, most = max(max(x[0], -x[1]), 0.0), max(-x[0], x[1])
    return outward(least * least, most * most)


@inner
def root(x: Interval) -> Interval:
    low, high = outward(np.sqrt(max(x[0], 0.0)), np.sqrt(x[1]))
    return max(low, 0.0), high


@inner
def squared_over(p: Interval, q: Interval, v: Interval) -> Interval:
    """(p^2 + q^2) / v, for v > 0."""
    low, high = add(square(p), square(q))
    return outward(max(low, 0.0) / v[1], high / v[0])
