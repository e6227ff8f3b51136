"""The numbers that are read straight off a residual, with no fit."""

import numpy as np

from .stage import Array


def residual_measures(t: Array, delta_omega: Array) -> dict[str, float | None]:
    """The peak, its time and the healing parameter 1 − ΔΩ(end)/ΔΩmax.

    A residual that ends below zero heals by more than 1. The peak is the trough for one that
    never rises above a twentieth of its depth, as in a star that is being spun up.
    """
    rises = delta_omega.max() >= -delta_omega.min() / 20
    index = np.argmax(delta_omega) if rises else np.argmin(delta_omega)
    peak = float(delta_omega[index])
    return {
        "delta_omega_max": peak,
        "t_max": float(t[index]),
        "healing": 1 - float(delta_omega[-1]) / peak if peak else None,
    }
