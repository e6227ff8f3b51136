"""Markov chains, for a posterior of ten or more parameters that no mixture fits closely.

Each step is one that would leave a mixture of Student's t distributions as it is, so it is accepted
on the ratio of the posterior to that mixture. Short steps follow a bent ridge, and the longest are
independent draws, which cross between peaks and give the evidence by bridge sampling. The walkers
are in two teams, and each uses a mixture that was fitted to the other. Part of each mixture stays
on all the peaks that were found, so that a branch which the walkers have left is not forgotten.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from glitchsim.storage.stage import Array

from .mixture import FREEDOM, Mixture
from .peaks import Curvature, Peak
from .sampled import LogLikelihood, Report, Sampled, resampled

_WALKERS, _STEPS = 8, 20  # In a team, and between two fits of its mixture
_LENGTHS = (1.0, 1.0, 0.7, 0.4, 0.15)  # Of a step, in widths of the mixture
_ANCHORED = 0.3  # The share of the mixture that stays on the peaks
_FEWEST_ROUNDS = 9
_USUAL_CALLS = 28  # For each live point. Chains that have not mixed go on for as long again
_NEGLIGIBLE = 12  # In ln L, below the highest peak
_FEWEST_SAMPLES = 30  # Effective ones. Walkers that never moved would give as many as they are
_MOST_DISCORD = 0.8  # In standard deviations, between two runs' means
_UNSEEN = 0.3  # In ln Z, as for importance sampling


class Walks(NamedTuple):
    """The walkers' (second axis) positions after burn-in, and each team's ln Z."""

    states: Array
    evidences: list[float]
    calls: int


def chains(
    log_likelihood: LogLikelihood,
    peaks: Sequence[Peak],
    curvature: Curvature,
    live_points: int,
    random: np.random.Generator,
    report: Report,
) -> Walks:
    """From the `peaks`, until the samples are worth a quarter of `live_points` if they can be."""
    top = max(peak.height for peak in peaks)
    peaks = [peak for peak in peaks if peak.height > top - _NEGLIGIBLE]
    anchors = Mixture.on(peaks)
    mixtures = [anchors] * 2
    firsts = resampled(np.arange(float(len(peaks))), np.log(anchors.shares), 2 * _WALKERS, random)
    teams = [_Team(log_likelihood, [peaks[int(k)] for k in own]) for own in np.split(firsts, 2)]
    usual = _USUAL_CALLS * live_points // (2 * _WALKERS * _STEPS)
    for count in range(1, 1 + (most := max(2 * usual, _FEWEST_ROUNDS))):
        for team, mixture in zip(teams, mixtures, strict=True):
            team.walk(_ANCHORED * anchors + (1 - _ANCHORED) * mixture, random)
            if count < _FEWEST_ROUNDS // 2:
                team.rescue(random)
        late = np.hstack([team.late(team.states) for team in teams])
        wanted = max(live_points / 4 if count < usual else 0, 1.3 * _FEWEST_SAMPLES)
        if count >= _FEWEST_ROUNDS and _effective_samples([late]) >= wanted:
            break
        report(min(count / max(usual, _FEWEST_ROUNDS), (most + count) / (2 * most)))
        others = zip(mixtures, teams[::-1], strict=True)
        mixtures = [other.refitted(mixture, curvature, random) for mixture, other in others]
    return Walks(late, [team.log_evidence() for team in teams], sum(team.calls for team in teams))


def pooled(runs: Sequence[Walks], live_points: int, random: np.random.Generator) -> Sampled:
    """Independent runs as one. They have not mixed unless they agree with each other too."""
    states = [run.states for run in runs]
    evidences = [evidence for run in runs for evidence in run.evidences]
    warnings = []
    if _effective_samples(states) < _FEWEST_SAMPLES or _discord(states) > _MOST_DISCORD:
        warnings.append(
            "the Markov chains have not mixed, so its numbers cannot be trusted. Use more "
            "`live_points`, or fewer free parameters."
        )
    points = np.vstack([own.reshape(-1, own.shape[-1]) for own in states])
    return Sampled(
        resampled(points, np.zeros(len(points)), 2 * live_points, random),
        float(np.mean(evidences)),
        math.hypot(np.std(evidences), _UNSEEN),
        warnings,
        not warnings,
        sum(run.calls for run in runs),
    )


class _Team:
    """Walkers. Each list has an entry for every step so far."""

    def __init__(self, log_likelihood: LogLikelihood, peaks: list[Peak]) -> None:
        self.log_likelihood, self.calls = log_likelihood, len(peaks)
        self.points = np.array([peak.point for peak in peaks])
        self.heights = np.array([log_likelihood(point) for point in self.points])
        self.states: list[Array] = []
        # ln of the likelihood over the mixture: at the walkers, and at independent draws or NaN
        self.weights: list[Array] = []
        self.drawn: list[Array] = []

    @staticmethod
    def late(steps: list[Array]) -> Array:
        return np.array(steps[len(steps) // 3 :])

    def walk(self, mixture: Mixture, random: np.random.Generator) -> None:
        for _ in range(_STEPS):
            lengths = random.choice(_LENGTHS, _WALKERS)
            trials = _stepped(mixture, self.points, lengths, random)
            inside = np.all((trials > 0) & (trials < 1), axis=1)
            heights = np.full(_WALKERS, -np.inf)
            heights[inside] = [self.log_likelihood(point) for point in trials[inside]]
            self.calls += int(inside.sum())
            old = self.heights - special.logsumexp(mixture.log_terms(self.points), axis=0)
            new = heights - special.logsumexp(mixture.log_terms(trials), axis=0)
            moves = new - old > -random.exponential(size=_WALKERS)
            self.points = np.where(moves[:, None], trials, self.points)
            self.heights = np.where(moves, heights, self.heights)
            self.states.append(self.points)
            self.weights.append(old)
            self.drawn.append(np.where(lengths == 1, new, np.nan))

    def rescue(self, random: np.random.Generator) -> None:
        """Move those on a far lower peak to the others. It is for the steps that are not kept."""
        good = self.heights > self.heights.max() - _NEGLIGIBLE - self.points.shape[1] / 2
        picks = np.where(good, np.arange(_WALKERS), random.choice(np.flatnonzero(good), _WALKERS))
        self.points, self.heights = self.points[picks], self.heights[picks]

    def refitted(
        self, mixture: Mixture, curvature: Curvature, random: np.random.Generator
    ) -> Mixture:
        """A mixture moved towards where this team has been."""
        points = np.unique(self.late(self.states)[::2].reshape(-1, self.points.shape[1]), axis=0)
        even = np.zeros(len(points))
        here = Mixture.around([Peak.near(self.points[random.integers(_WALKERS)], curvature)])
        mixture = 0.85 * mixture.reweighted(points, even) + 0.15 * here
        if len(points) > 6 * points.shape[1]:
            mixture = 0.6 * mixture + 0.4 * Mixture.fitted(points, even, random)
        return mixture.pruned()

    def log_evidence(self) -> float:
        """Meng and Wong's estimate, in which the two sets of samples overlap equally."""
        walked, drawn = self.late(self.weights).ravel(), self.late(self.drawn).ravel()
        drawn = drawn[~np.isnan(drawn)]

        def imbalance(z: float) -> float:
            return float(special.expit(drawn - z).mean() - special.expit(z - walked).mean())

        return float(optimize.brentq(imbalance, walked.min() - 700, walked.max() + 700))


def _stepped(mixture: Mixture, points: Array, lengths: Array, random: np.random.Generator) -> Array:
    """Crank-Nicolson steps about the component that owns each point. A length of 1 draws afresh."""
    terms, (count, d) = mixture.log_terms(points), points.shape
    k = np.argmax(terms + random.gumbel(size=terms.shape), axis=0)
    roots, offsets = np.linalg.cholesky(mixture.scales[k]), points - mixture.means[k]
    squares = np.sum(np.linalg.solve(roots, offsets[..., None]) ** 2, axis=(1, 2))
    spread = np.sqrt((FREEDOM + squares) / random.chisquare(FREEDOM + d, count))
    noise = (roots @ random.standard_normal((count, d, 1)))[..., 0] * (spread * lengths)[:, None]
    near = mixture.means[k] + np.sqrt(1 - lengths**2)[:, None] * offsets + noise
    return np.where(lengths[:, None] == 1, mixture.draw(count, random), near)


def _effective_samples(runs: Sequence[Array]) -> float:
    """For the parameter on whose mean the walkers (the second axis of each run) agree least."""
    means = np.vstack([states.mean(axis=0) for states in runs])
    between = means.var(axis=0, ddof=1)
    within = np.vstack([states.var(axis=0) for states in runs]).mean(axis=0)
    return float(np.min(len(means) * (within + means.var(axis=0)) / (between + 1e-300)))


def _discord(runs: Sequence[Array]) -> float:
    means = [states.mean(axis=(0, 1)) for states in runs]
    sigma = np.sqrt(np.mean([states.var(axis=(0, 1)) for states in runs], axis=0))
    return float(np.max(np.ptp(means, axis=0) / (sigma + 1e-300)))
