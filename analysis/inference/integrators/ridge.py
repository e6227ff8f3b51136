"""Finding the highest ridge of a likelihood of many parameters, and tracing it from end to end."""

from dataclasses import replace

import numpy as np

from glitchsim.storage.stage import Array

from .peaks import PRIOR_PRECISION, Curvature, Peak, climb
from .sampled import LogLikelihood

_RUNG = 0.05  # Of the prior. Between two of them Vela's creep ridge is nearly straight
_DEEPEST_PASS = 16  # In ln L, below the top of a ridge
_IDLE_HOPS, _MOST_HOPS = 6, 30


def highest(log_likelihood: LogLikelihood, starts: Array, curvature: Curvature) -> list[Peak]:
    """The peaks above some `starts`, and above hops until those gain nothing. Highest first.

    A hop gives the best peak two neighbouring parameters of a start or of another peak.
    Parameters that act together are listed together, and any peak may have some of them right.
    """
    peaks, idle = [climb(log_likelihood, start, curvature) for start in starts], 0
    axes = np.arange(starts.shape[1])
    for first in np.resize(axes[::2], _MOST_HOPS):
        top = max(peaks, key=lambda peak: peak.height)
        moves = (axes >= first) & (axes < first + 2)
        donors = np.vstack([starts, *(peak.point for peak in peaks)])
        children = np.where(moves, donors, top.point)
        children = children[np.abs(children - top.point).max(axis=1) > _RUNG]
        if len(children):
            peaks.append(climb(log_likelihood, max(children, key=log_likelihood), curvature))
        if (idle := 0 if peaks[-1].height > top.height + 1 else idle + 1) == _IDLE_HOPS:
            break
    return sorted(peaks, key=lambda peak: -peak.height)


def ridge(
    log_likelihood: LogLikelihood, top: Peak, curvature: Curvature, axis: int | None = None
) -> list[Peak]:
    """Peaks in overlapping slices across an `axis`, from `top` outwards until they are too low.

    By default the axis is the one along which `top` is widest.
    """
    axes = np.eye(len(top.point))
    if axis is None:
        axis = int(np.linalg.inv(top.precision + PRIOR_PRECISION * axes).diagonal().argmax())
    across = axes[axis] / (_RUNG / 2)

    def rung(start: Array, centre: float) -> tuple[Peak, float]:
        """The peak with its own height, and its height in the slice."""

        def offset(point: Array) -> float:
            return float(across @ (point - centre))

        def narrowed(point: Array) -> tuple[Array, Array]:
            gradient, fisher = curvature(point)
            return gradient - offset(point) * across, fisher + np.outer(across, across)

        peak = climb(lambda point: log_likelihood(point) - offset(point) ** 2 / 2, start, narrowed)
        return replace(peak, height=peak.height + offset(peak.point) ** 2 / 2), peak.height

    rungs = [rung(top.point, middle := top.point[axis])[0]]
    for step, end in (_RUNG, 1 + _RUNG / 2), (-_RUNG, -_RUNG / 2):
        last = rungs[0]
        for centre in np.arange(middle + step, end, step):
            last, height = rung(last.point, centre)
            if height < max(peak.height for peak in rungs) - _DEEPEST_PASS:
                break
            rungs.append(last)
    return rungs


def distinct(peaks: list[Peak]) -> list[Peak]:
    """Without those that are within about a standard deviation of an earlier one."""
    kept: list[Peak] = []
    for peak in peaks:
        offsets = ((peak.point - other.point, other.precision) for other in kept)
        if all(offset @ precision @ offset > 1 for offset, precision in offsets):
            kept.append(peak)
    return kept
