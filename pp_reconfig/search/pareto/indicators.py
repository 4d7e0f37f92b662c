"""Measures of a front. Each takes (point, objective) values that are all minimised."""

import moocore
import numpy as np
from scipy.spatial import KDTree

from pp_reconfig.kernels import Bools, Floats, Ints

#: Without a reference point, the front is scaled to 0..1 and measured against this in every objective.
SCALED_REFERENCE = 1.1

# Points are the same if they agree this well, relative to each objective's size: power flows differ by less.
_SAME = 1e-6


def scaled(values: Floats, by: Floats | None = None) -> Floats:
    """0 at the best value of each objective in `by`, and 1 at the worst."""
    by = values if by is None else by
    low, span = by.min(axis=0), np.ptp(by, axis=0)
    return (values - low) / np.where(span > 0, span, np.where(low != 0, np.abs(low), 1.0))


def knee_set(values: Floats, scale: bool = True) -> Ints:
    """The points nearest to the ideal in the L1 and in the maximum norm, and those between; the most central first."""
    gaps = scaled(values) if scale else values - values.min(axis=0)
    ends = gaps[[gaps.sum(axis=1).argmin(), gaps.max(axis=1).argmin()]]
    rows = np.flatnonzero(((ends.min(axis=0) <= gaps) & (gaps <= ends.max(axis=0))).all(axis=1))
    return rows[np.argsort((gaps[rows] ** 2).sum(axis=1), kind="stable")]


def hypervolume(values: Floats, reference: Floats) -> float:
    inside = values[(values < reference).all(axis=1)]
    if len(inside) < 2 or values.shape[1] == 1:
        return float((reference - inside).prod(axis=1).max(initial=0.0))
    return float(moocore.hypervolume(inside, ref=reference))


def scaled_hypervolume(values: Floats, by: Floats) -> float:
    return hypervolume(scaled(values, by), np.full(by.shape[1], SCALED_REFERENCE))


def spread(values: Floats, true: Floats) -> float:
    """Deb's Delta for two objectives, unscaled: 0 for even gaps that reach both ends of the true front."""
    if values.shape[1] != 2 or len(values) < 2:
        return np.nan
    found, true = values[values[:, 0].argsort()], true[true[:, 0].argsort()]
    gaps = np.linalg.norm(np.diff(found, axis=0), axis=1)
    ends = np.linalg.norm(found[[0, -1]] - true[[0, -1]], axis=1).sum()
    return float((ends + np.abs(gaps - gaps.mean()).sum()) / (ends + gaps.sum()))


def quality(values: Floats, true: Floats) -> dict[str, float]:
    """How a front compares with the true one."""
    if not len(values):
        return {"pfp_percent": 0.0, "error_ratio": 1.0, "spread": np.nan, "hypervolume_ratio": 0.0}
    size = np.abs(true).max(axis=0)
    size[size == 0] = 1.0
    distance, nearest = KDTree(true / size).query(values / size, p=np.inf)
    is_true: Bools = distance <= _SAME
    return {
        "pfp_percent": 100 * len(np.unique(nearest[is_true])) / len(true),
        "error_ratio": float(1 - is_true.mean()),
        "spread": spread(values, true),
        "hypervolume_ratio": scaled_hypervolume(values, true) / scaled_hypervolume(true, true),
    }


def thinned(values: Floats, most: int) -> Ints:
    """The best point of each objective, then always the one farthest from those chosen."""
    if len(values) <= most:
        return np.arange(len(values))
    points = scaled(values)
    chosen = list(dict.fromkeys([*points.argmin(axis=0).tolist(), int(knee_set(values)[0])]))[:most]
    distance = np.min([np.linalg.norm(points - points[row], axis=1) for row in chosen], axis=0)
    while len(chosen) < most:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.unique(chosen)


def groups(values: Floats, count: int) -> Ints:
    """Ward's clusters of the scaled points, numbered in the order in which they first occur."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(values) < 2:
        return np.zeros(len(values), int)
    labels = fcluster(linkage(scaled(values), "ward"), count, "maxclust")
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[inverse]
