"""One type of glitch in one star, from a pulsar's timeline to its posterior."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from scipy import special

from glitchsim.analysis.history.one_star import SeparateStars, StarHistory, within_crust
from glitchsim.analysis.history.star_terms import StarTerms
from glitchsim.analysis.history.timeline import Timeline
from glitchsim.analysis.inference.conclusions import edge_warnings
from glitchsim.analysis.inference.integrators.integral import Integral, Run
from glitchsim.analysis.inference.integrators.peaks import Peak, search
from glitchsim.analysis.inference.integrators.ridge import distinct, highest, ridge
from glitchsim.analysis.inference.integrators.sampled import (
    Report,
    Sampled,
    effective_size,
    resampled,
)
from glitchsim.analysis.inference.posterior import Posterior
from glitchsim.analysis.inference.priors import Prior
from glitchsim.parameters.star import GLITCH_KEYS
from glitchsim.problems.stars import structure_of
from glitchsim.problems.stars.reservoir import reservoir
from glitchsim.problems.stars.validity import limits, reservoir_limits
from glitchsim.storage.stage import Array

from .creep_estimates import RESERVOIR, reservoir_note
from .history_posterior import posterior_of
from .history_target import EARLIER, HistoryTarget
from .sampling import Sampling
from .star_models import StarModel
from .star_priors import beyond

RUNS = 2  # The most that an integrator makes
_DRAWS = 9  # From here on, streams of random numbers that no integrator uses
_SURVEY = 10  # Points tried for each climb
_LEAST_KEPT = 0.25  # Of the samples' worth, when they are reweighted
_REWEIGHTING_ERROR = 0.2  # In ln Z: that of such a share of a hundred effective samples
_LAPLACE_ERROR = 0.5  # In ln Z, from each parameter


class Done(NamedTuple):
    history: StarHistory
    sampled: Sampled
    warnings: list[str]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class HistoryFit:
    """`priors` are each glitch's. With `slope`, ν̇ may change for good, unless by creep.

    With `room`, the creeping shells and any one glitch's traps have only that share of I.
    """

    name: str
    timeline: Timeline
    glitch: StarModel
    priors: list[dict[str, Prior]]
    slope: bool
    varied: dict[str, str]
    room: float | None = None

    @cached_property
    def terms(self) -> StarTerms:
        creeps = self.glitch.type == "creep"
        return StarTerms(self.timeline, creeps, self.slope and not creeps)

    @cached_property
    def target(self) -> HistoryTarget:
        return self._target(self.glitch)

    def run(
        self, options: Sampling, journals: Path | None, index: int, report: Report
    ) -> "Run | None":
        """One of the sampler's independent runs. With `journals`, it carries on after a stop."""
        if index >= (integral := self._integral(options)).runs:
            return None
        random = np.random.default_rng([*integral.seed, _DRAWS + 1 + index])
        target, integral = self.target, replace(integral, journals=journals)
        starts = _best_starts(target, _climbs(options), random)
        if integral.sampler != "chains":
            return replace(integral, starts=starts).run(index, report)
        peaks, names = highest(target.guide, starts, target.curvature), target.shape_names
        # A long τ with a large creeping share mimics a short one, far along a bent ridge.
        axis = names.index("creep_days") if "creep_days" in names else None
        peaks = distinct([*ridge(target.guide, peaks[0], target.curvature, axis), *peaks])
        return replace(integral, peaks=peaks).run(index, report)

    def finished(self, options: Sampling, runs: "list[Run | None]", report: Report) -> Done:
        sampled = self._integral(options).merged([run for run in runs if run is not None])
        return self._done(options, sampled, report)

    def reweighted(
        self, options: Sampling, free: "HistoryFit", sampled: Sampled, report: Report
    ) -> Done | None:
        """From the samples of the fit with no `room`, if enough of them suit this one."""
        if not sampled.converged:
            return None
        target, wide = self.target, free.target
        values = [wide.values(point) for point in sampled.points]
        points = np.array([target.point(own) for own in values])
        gains = np.array(list(map(target, points))) - np.array(list(map(wide, sampled.points)))
        if prior := target.priors.get("creep_inertia"):  # Its cube is a part of the other's
            gains -= np.log(wide.priors["creep_inertia"].quantile(prior.high))
            gains[[own["creep_inertia"] > prior.high for own in values]] = -1e300
        kept = effective_size(gains) / len(gains) if gains.max() > -1 else 0
        if kept < _LEAST_KEPT:
            return None
        random = np.random.default_rng([*self._integral(options).seed, _DRAWS])
        held = Sampled(
            resampled(points, gains, len(points), random),
            sampled.log_evidence + float(special.logsumexp(gains, b=1 / len(gains))),
            math.hypot(sampled.log_evidence_error, _REWEIGHTING_ERROR),
            [],
            calls=2 * len(points),
        )
        return self._done(options, held, report)

    def _done(self, options: Sampling, sampled: Sampled, report: Report) -> Done:
        target, random = self.target, np.random.default_rng([*self._integral(options).seed, _DRAWS])
        posterior, best = posterior_of(target, self.terms, sampled, random)
        posterior = replace(posterior, varied=self.varied)
        report(0.3)
        separate = None if self.room else self._separate(best, sampled, _climbs(options), random)

        values, amounts = target.values(best), target.sizes(best).amounts
        curve = partial(target.signal, values, amounts)
        gain = self.terms.exponentials_gain(posterior.goodness, len(target.priors))
        warnings = [f"{self.name}: {doubt}" for doubt in sampled.warnings]
        if not sampled.converged and "creep_days" in target.priors:
            warnings.append(
                f"{self.name}: a long relaxation time can stand in for a larger creeping share. "
                "Hold `creep_days` at a value that you trust, such as the tens of days of Vela."
            )
        warnings += edge_warnings(self.name, posterior, self._can_widen)
        warnings += [*self._scale_warnings(posterior.samples), *self._mesh_warnings(sampled)]
        notes = [f"{self.name}: {note}" for note in self._notes(posterior)]
        history = StarHistory(posterior, separate, gain, self.terms.nudot(curve))
        return Done(history, sampled, warnings, notes)

    def within_crust(self, posterior: Posterior) -> "HistoryFit | None":
        """The same fit with only the crust's own superfluid, if `posterior` may need more."""
        if not (needed := posterior.derived.get("reservoir_needed")):
            return None
        star, priors = self.glitch.star, self.priors[0]
        has, others = reservoir(star), priors.keys() - set(GLITCH_KEYS)
        ends = ({key: end} for key in others for end in (priors[key].low, priors[key].high))
        is_fixed = all(reservoir(star.model_copy(update=end)) == has for end in ends)
        least = sum(priors[key].low if key in priors else getattr(star, key) for key in RESERVOIR)
        if not (is_fixed and least < has < needed.high):
            return None
        return replace(self, name=within_crust(self.name), room=has)

    def _target(self, glitch: StarModel, separate: bool = False) -> HistoryTarget:
        series = self.terms.series
        return HistoryTarget(self.timeline, series, glitch, self.priors, separate, self.room)

    def _integral(self, options: Sampling) -> Integral:
        names = self.target.shape_names
        return Integral(
            self.target,
            len(names),
            options.sampler or ("quadrature" if len(names) <= 2 else "chains"),
            options.live_points,
            (int(options.seed), crc32(self.name.encode(errors="replace"))),
            curvature=self.target.curvature,
        )

    def _separate(
        self, best: Array, one: Sampled, climbs: int, random: np.random.Generator
    ) -> SeparateStars | None:
        """They have too many parameters to sample, so their evidence is Laplace's."""
        target = self._target(self.glitch, separate=True)
        if len(self.priors) == 1 or not target.shape_names:
            return None
        shared = self.target.values(best)
        values = shared | {
            names[key]: value
            for k, names in enumerate(target.names)
            for key, value in self.target.own(shared, k).items()
        }
        starts = np.vstack([target.point(values), _best_starts(target, climbs // 4, random)])
        peaks = search(target.guide, starts, target.curvature, climbs, random)
        sizes = dict(
            zip(target.size_names, target.sizes(peaks[0].point).best.tolist(), strict=False)
        )
        values = target.values(peaks[0].point) | sizes
        return SeparateStars(
            max(_laplace(replace(peak, height=target(peak.point))) for peak in peaks)
            - one.log_evidence,
            math.hypot(one.log_evidence_error, _LAPLACE_ERROR * math.sqrt(len(target.shape_names))),
            [target.own(values, k) for k in range(len(self.priors))],
        )

    def _can_widen(self, name: str, prior: Prior, edge: str) -> bool:
        keys = {own: key for names in self.target.names for key, own in names.items()}
        if name in EARLIER or (self.room and keys[name] in RESERVOIR):
            return False
        return bool(beyond(self.glitch.star, keys[name], prior, edge))

    def _mesh_warnings(self, sampled: Sampled) -> list[str]:
        finer = replace(self.glitch, cells=2 * self.glitch.cells)
        fine = self._target(finer)
        changes = [fine(point) - self.target(point) for point in sampled.points[:8]]
        if (change := np.sqrt(np.mean(np.square(changes)))) <= 0.5:
            return []
        return [
            f"{self.name}: the star's mesh is too coarse for data this precise. Twice as many "
            f"cells change ln likelihood by {change:.1f}. Try `cells={finer.cells}`."
        ]

    def _notes(self, posterior: Posterior) -> list[str]:
        """What was assumed of the star, and where Taylor columns fail in the largest glitch."""
        largest = np.argmax([abs(fit.glitch.jump_hz) for fit in self.timeline.fits])
        medians = {name: one.median for name, one in posterior.parameters.items()}
        response = self.glitch.response(**self.target.own(medians, int(largest)))
        notes = [*structure_of(response.star).eos.assumptions(), *limits(response)]
        if not self.target.creeps or posterior.derived["reservoir_needed"].verdict == "unknown":
            return notes
        at_median = reservoir_limits([response.star])  # The whole posterior must say that
        notes = [note for note in notes if note not in at_median]
        return [*notes, reservoir_note(posterior.derived, response.star)]

    def _scale_warnings(self, samples: pd.DataFrame) -> list[str]:
        """Whether more shells may creep, if each recovers as much more slowly."""
        if "creep_inertia" not in samples:
            return []
        shells = np.log(samples["creep_inertia"].to_numpy() + 1e-300)
        lags = np.log(samples[[names["crust_lag"] for names in self.target.names]].to_numpy())
        if shells.std() < max(0.1, 1.5 * np.std(lags.T - shells, axis=1).min()):
            return []
        return [
            f"{self.name}: the data fix creep_inertia over t0 better than either, since a "
            "shell that stays stalled cannot be told from a trap. So their "
            "intervals depend on the prior of the traps."
        ]


def _climbs(options: Sampling) -> int:
    return max(4, options.live_points // 50)


def _best_starts(target: HistoryTarget, count: int, random: np.random.Generator) -> Array:
    points = [target.start(random) for _ in range(_SURVEY * count)]
    return np.array(sorted(points, key=target, reverse=True)[:count])


def _laplace(peak: Peak) -> float:
    """ln Z of a Gaussian on the peak, which is no wider than the prior in any direction."""
    widths = np.maximum(np.linalg.eigvalsh(peak.precision), 0) / (2 * np.pi)
    return peak.height - float(np.log1p(widths).sum()) / 2
