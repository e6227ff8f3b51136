"""The marginal likelihood of a curve with many sizes, in which it is linear.

Each glitch was found because its size stands far above the noise, so the likelihood is a Gaussian
in the sizes, over which their priors hardly change. A size that would leave its prior stays at the
edge, and the noise must take up the rest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from glitchsim.analysis.inference.priors import Prior
from glitchsim.analysis.likelihood.marginal import Marginal
from glitchsim.storage.stage import Array

_HALF_WIDTH = math.sqrt(math.pi / 2)  # Of the box that has a unit Gaussian's height and area
_NEAREST = 3e-3  # Keeps a barrier finite at the edge


class Curves(NamedTuple):
    """The arguments of `Sizes` that depend on the shape."""

    curve: Array
    columns: Array
    guess: Array
    priors: Sequence[Prior]


class Sizes:
    """The best fit of a `curve` that has the sizes `guess`, and may add any of some `columns`.

    The first columns are its derivatives by the sizes. The amounts of the rest have normal priors
    with a sigma of EFAC.

    Attributes
    ----------
    amounts, free
        The best amount of each column, and whether it is clear of the edges of its prior.
    log_likelihood
        With all of them marginalised.
    """

    def __init__(
        self,
        likelihood: Marginal,
        curve: Array,
        columns: Array,
        guess: Array,
        priors: Sequence[Prior],
    ) -> None:
        self.likelihood, self.guess, self.priors = likelihood, guess, priors
        self._curve, self._columns = curve, columns
        count, total = len(priors), columns.shape[1]
        self._ends = low, high = _ends(priors)
        # As wide a Gaussian as its prior keeps a size that has no effect from running away.
        self._scales = np.r_[(high - low) / (2 * _HALF_WIDTH), np.ones(total - count)]
        both = likelihood.bases @ np.column_stack([columns, likelihood.rows.y - curve])
        pairs = (both[..., None] * both[..., None, :]).reshape(*both.shape[:2], -1)
        grams = (likelihood.weights @ pairs).reshape(-1, total + 1, total + 1)
        grams[:, range(total), range(total)] += self._scales**-2

        self.amounts, self.free = np.zeros(total), np.ones(total, bool)
        while True:
            parts = self._solve(grams)
            beyond = (guess + self.amounts[:count] - self.best) / self._sigmas()[:count]
            if not (self.free[:count] & (np.abs(beyond) > 1e-9)).any():
                break
            worst = int(np.argmax(np.abs(beyond) * self.free[:count]))
            self.amounts[worst], self.free[worst] = (self.best - guess)[worst], False
        self.log_likelihood = float(special.logsumexp(parts)) + self._log_prior(grams[self._node])

    @property
    def best(self) -> Array:
        return np.clip(self.guess + self.amounts[: len(self.priors)], *self._ends)

    @property
    def barriers(self) -> Array:
        """ln of each size's distance from each edge, as a share of its prior."""
        shares = np.array([p.quantile(x) for p, x in zip(self.priors, self.best, strict=True)])
        return np.log(np.r_[shares, 1 - shares] + _NEAREST)

    def curve(self, amounts: Array) -> Array:
        return self._curve + self._columns @ amounts

    def draw(self, random: np.random.Generator) -> tuple[Array, Array]:
        """The sizes and the amounts, from their posterior."""
        amounts, count = self.amounts.copy(), len(self.priors)
        amounts[self.free] += self._root @ random.standard_normal(len(self._root))
        amounts[:count] += self._inward * random.exponential(size=count)
        low, high = self._ends
        mirrored = high - np.abs(high - low - np.abs(self.guess + amounts[:count] - low))
        sizes = np.maximum(mirrored, low)
        amounts[:count] = sizes - self.guess
        return sizes, amounts

    def misfits(self, moved: Sequence[Curves]) -> Array:
        """The whitened residuals (columns) for other shapes.

        The noise stays as it is here, and the free amounts follow to first order. A size at the
        edge of its prior moves with that edge.
        """
        likelihood, count, lefts = self.likelihood, len(self.priors), []
        for curve, columns, guess, priors in moved:
            amounts = self.amounts.copy()
            edges = np.where(self._inward > 0, *_ends(priors))
            amounts[:count] = np.where(self.free[:count], amounts[:count], edges - guess)
            lefts.append(likelihood.rows.y - curve - columns @ amounts)
        kernel, ratio = divmod(self._node, likelihood.weights.shape[1])
        white = likelihood.bases[kernel] @ np.column_stack([moved[0][1][:, self.free], *lefts])
        white *= np.sqrt(likelihood.weights[kernel, ratio])[:, None]
        own = np.diag(1 / self._scales[self.free])
        pulled = np.tile(-own @ self.amounts[self.free, None], len(moved))
        basis = np.linalg.qr(np.vstack([white[:, : len(own)], own]))[0]
        left = np.vstack([white[:, len(own) :], pulled]) / math.sqrt(self._variance)
        return left - basis @ (basis.T @ left)

    def _solve(self, grams: Array) -> Array:
        """Fit the free amounts. Returns ln of each node's part of the likelihood."""
        free = np.flatnonzero(self.free)
        held = np.r_[-self.amounts * ~self.free, 1]
        pulls, matrices = (grams @ held)[:, free], grams[:, free][:, :, free]
        lengths = np.sqrt(matrices.diagonal(0, 1, 2))
        matrices = matrices / lengths[:, None] / lengths[..., None] + 1e-13 * np.eye(len(free))
        amounts = np.linalg.solve(matrices, (pulls / lengths)[..., None])[..., 0] / lengths
        chi_squared = grams @ held @ held - np.sum(pulls * amounts, axis=1)
        volume = np.linalg.slogdet(matrices)[1] / 2 + np.log(lengths).sum(axis=1)
        variances = np.maximum(chi_squared / self.likelihood.freedom, 1)
        parts = self.likelihood.given(chi_squared) - volume
        parts += self.free[: len(self.priors)].sum() * np.log(2 * np.pi * variances) / 2
        self._node = node = int(np.argmax(parts))
        self._variance, self.amounts[free] = float(variances[node]), amounts[node]
        root = np.linalg.inv(np.linalg.cholesky(matrices[node])).T
        self._root = root / lengths[node, :, None] * math.sqrt(self._variance)
        return parts

    def _sigmas(self) -> Array:
        sigmas = np.ones(len(self.free))
        sigmas[self.free] = np.linalg.norm(self._root, axis=1)
        return sigmas

    def _log_prior(self, gram: Array) -> float:
        """Each free size's mean prior density, and each held one's prior within its reach."""
        count, best = len(self.priors), self.best
        free, (low, high) = self.free[:count], self._ends
        pull, steep = np.abs(gram @ np.r_[-self.amounts, 1])[:count], gram.diagonal()[:count]
        reach = self._variance / np.hypot(pull, np.sqrt(steep * self._variance) / _HALF_WIDTH)
        self._inward = np.where(free, 0, np.where(best - low < high - best, reach, -reach))
        half = np.where(free, _HALF_WIDTH * self._sigmas()[:count], reach)
        half = np.maximum(half, 1e-10 * (np.abs(best) + 1e-3 * np.abs(low)))  # For rounding
        ends = np.clip([best - half, best + half], low, high).T
        shares = [np.ptp(prior.quantile(own)) for prior, own in zip(self.priors, ends, strict=True)]
        # The wide Gaussian is no part of the prior, so what it charged is given back.
        refund = np.sum((self.amounts / self._scales)[:count] ** 2) / self._variance / 2
        return float(
            np.log(np.maximum(shares, 1e-300) / np.where(free, 2 * half, 1)).sum() + refund
        )


def _ends(priors: Sequence[Prior]) -> Array:
    return np.array([[prior.low, prior.high] for prior in priors]).T
