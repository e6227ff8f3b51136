"""A mixture of Student's t distributions, from which importance sampling draws."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from glitchsim.storage.stage import Array

from .peaks import PRIOR_PRECISION, Peak
from .sampled import effective_size, resampled

FREEDOM = 5  # Of Student's t
_MOST_COMPONENTS = 12  # Of one fit
_SCOUTS = 0.3  # The share of the draws that look beyond the posterior as it is known
_LEAST_PRECISIONS = (PRIOR_PRECISION, 200, 3000)  # Lengths of the whole prior, 0.07 and 0.02
_SHORT = 400  # A length of 0.05


@dataclass(frozen=True, eq=False)
class Mixture:
    """Student's t distributions. The first axis of each array runs over them."""

    shares: Array
    means: Array
    scales: Array

    @staticmethod
    def around(peaks: list[Peak]) -> "Mixture":
        """Components of several lengths on each, since a ridge may bend away from a long one."""
        scales = [_scales(peaks, least) for least in _LEAST_PRECISIONS]
        means = np.tile([peak.point for peak in peaks], (len(scales), 1))
        return Mixture(np.full(len(means), 1 / len(means)), means, _regular(np.concatenate(scales)))

    @staticmethod
    def on(peaks: list[Peak]) -> "Mixture":
        """One short component on each. Low peaks may be wide, so they get more than their due."""
        points = np.array([peak.point for peak in peaks])
        shares = special.softmax([0.3 * peak.height for peak in peaks])
        return Mixture(shares, points, _regular(_scales(peaks, _SHORT)))

    @staticmethod
    def fitted(points: Array, log_weights: Array, random: np.random.Generator) -> "Mixture":
        """One that covers weighted points, by expectation-maximisation from a random start."""
        d, heaviest = points.shape[1], points[np.argsort(log_weights)[-4:]]
        # Capping the weights keeps the mixture wide until many samples agree that it should narrow.
        cap = np.sort(log_weights)[-max(6 * d, len(points) // 15)]
        kept = log_weights > cap - 5
        points, log_weights = points[kept], np.minimum(log_weights[kept], cap)
        weights = special.softmax(log_weights)
        count = int(np.clip(effective_size(log_weights) / (4 * d), 1, _MOST_COMPONENTS))
        count = int(random.integers((count + 1) // 2, count + 1))
        whole = _regular(np.cov(points.T, aweights=weights).reshape(1, d, d))
        means = resampled(points, log_weights, count, random)
        mixture = Mixture(np.ones(count), means, np.repeat(whole, count, axis=0))
        for _ in range(10):
            owned = special.softmax(mixture.log_terms(points), axis=0) * weights + 1e-100
            shares = owned.sum(axis=1)
            owned /= shares[:, None]
            means = owned @ points
            offsets = points - means[:, None]
            scales = (offsets.mT * owned[:, None]) @ offsets
            # A component with few samples would collapse on them.
            scant = np.minimum(2 * d * np.sum(owned**2, axis=1), 1)[:, None, None] ** 4
            mixture = Mixture(shares, means, _regular(scales + scant * (mixture.scales - scales)))
        # The heaviest samples mark where the posterior goes on beyond the mixture.
        nearest = mixture.scales[mixture.log_terms(heaviest).argmax(axis=0)]
        return 0.8 * mixture + 0.2 * Mixture(np.full(4, 1 / 4), heaviest, nearest)

    def log_terms(self, points: Array) -> Array:
        """ln of each component's part (rows) of the density at each point (columns)."""
        roots, d = np.linalg.cholesky(self.scales), points.shape[1]
        squares = np.sum((np.linalg.inv(roots) @ (points - self.means[:, None]).mT) ** 2, axis=1)
        norm = math.lgamma((FREEDOM + d) / 2) - math.lgamma(FREEDOM / 2)
        norm -= d / 2 * math.log(FREEDOM * math.pi)
        heights = np.log(self.shares) + norm - np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
        return heights[:, None] - (FREEDOM + d) / 2 * np.log1p(squares / FREEDOM)

    def density(self, points: Array) -> Array:
        return np.exp(self.log_terms(points)).sum(axis=0)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        k = random.choice(len(self.shares), count, p=self.shares / self.shares.sum())
        normal = random.standard_normal((count, self.means.shape[1], 1))
        steps = (np.linalg.cholesky(self.scales)[k] @ normal)[..., 0]
        return self.means[k] + steps / np.sqrt(random.chisquare(FREEDOM, (count, 1)) / FREEDOM)

    def __add__(self, other: "Mixture") -> "Mixture":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Mixture(*map(np.concatenate, pairs))

    def __rmul__(self, factor: float) -> "Mixture":
        return Mixture(factor * self.shares, self.means, self.scales)

    def pruned(self) -> "Mixture":
        """Without the components that have all but faded."""
        kept = np.argsort(-self.shares)[: 8 * _MOST_COMPONENTS]
        shares = self.shares[kept]
        return Mixture(shares / shares.sum(), self.means[kept], self.scales[kept])

    def reweighted(self, points: Array, log_weights: Array) -> "Mixture":
        """With each component's share moved towards the share of the weight that it explains."""
        cap = np.sort(log_weights)[-8]
        kept = log_weights > cap - 8
        weights = special.softmax(np.minimum(log_weights[kept], cap))
        terms = special.softmax(self.log_terms(points[kept]), axis=0)
        return Mixture(0.3 * self.shares + 0.7 * terms @ weights, self.means, self.scales)

    def with_scouts(self, random: np.random.Generator) -> "Mixture":
        """With wider copies, some stretched along axes, since a parameter may cease to matter."""
        count, d = self.means.shape
        stretch = np.eye(d) * (random.random((count, 1, d)) < 1.5 / d) / 20
        stretch *= random.random((count, 1, 1)) < 0.5
        scouts = Mixture(self.shares, self.means, 3 * self.scales + stretch)
        return (1 - _SCOUTS) * self + _SCOUTS * scouts


def _scales(peaks: list[Peak], least: float) -> Array:
    """Each one's covariance, with `least` added to its precision in every direction."""
    values, axes = np.linalg.eigh([peak.precision for peak in peaks])
    return (axes / (values.clip(0)[:, None] + least)) @ axes.mT


def _regular(scales: Array) -> Array:
    """Positive definite, whatever the rounding."""
    return scales + np.eye(scales.shape[-1]) * (1e-10 * scales + 1e-20)
