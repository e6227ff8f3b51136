"""The linear terms and the noise that go with a star's curve through a whole history."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from glitchsim.analysis.data.rows import Rows
from glitchsim.analysis.inference.goodness import Goodness
from glitchsim.analysis.inference.series import Series
from glitchsim.analysis.inference.without_slope import slope_charge
from glitchsim.analysis.likelihood import terms
from glitchsim.analysis.likelihood.marginal import Term
from glitchsim.analysis.likelihood.noise_grid import RATIOS, Kernels
from glitchsim.analysis.published.glitch import DAY
from glitchsim.storage.stage import Array

from .timeline import Timeline

# The sigma of the trend's braking index. Creep must make its own recovery of ν̇, and the other
# types need the tens that are seen between glitches.
_OWN_BRAKING, _APPARENT_BRAKING = 3.0, 100.0
_FITTED_RATIO = RATIOS[15]  # Where on the grid the plain fit's noise is, with room on each side
_STEP_DAYS = 0.02  # Of finite differences for ν̇


@dataclass(frozen=True, eq=False)
class StarTerms:
    """Each glitch has a step in phase, and with `slope` a permanent change of ν̇."""

    timeline: Timeline
    creeps: bool
    slope: bool

    @cached_property
    def series(self) -> Series:
        """Its rows have got back any ν̈ that their timing model took out."""
        timeline, rows = self.timeline, self.timeline.rows
        span = float(np.abs(rows.t).max())
        own = [Term(partial(self._at_each, terms.phase_step), rows.nu * span)]
        if self.slope:
            slopes = partial(self._at_each, terms.slope)
            own.append(Term(slopes, rows.nu / span, reported={"slope": 1 / DAY}))
        # Rows with no uncertainties get them from their scatter, which is about the plain fit.
        left = replace(rows, y=rows.y - timeline.joint.model(rows))
        series = Series.with_terms(left, timeline.degree, own, timeline.levels)
        rows, (trend, *others) = replace(series.rows, y=rows.y), series.background
        if series.trend >= 2 and timeline.nudot:
            index = _OWN_BRAKING if self.creeps else _APPARENT_BRAKING
            sigma = index * (timeline.nudot * DAY) ** 2 / rows.nu
            own.insert(0, Term(_curvature, sigma / error_factor(timeline, rows), normal=True))
            trend = replace(trend, columns=partial(_without_curvature, degree=timeline.degree))
        rows = replace(rows, y=rows.y + _curvature(rows)[:, 0] * timeline.nuddot * DAY**2)
        kernels = self._kernels(rows, series.kernels)
        return Series(rows, timeline.degree, (trend, *others), tuple(own), kernels)

    def draw(self, curve: Array, random: np.random.Generator) -> tuple[dict[str, float], Array]:
        """The white noise, and any slopes in Hz/s, from their posterior for this curve."""
        draw = self.series.likelihood.draw(curve, None, random)
        white = {k: v for k, v in draw.nuisances.items() if k in ("error_factor", "white_rms")}
        if not self.slope:
            return white, np.empty(0)
        return white, draw.shares[-len(self.timeline.onsets) :] * self.series.half_widths["slope"]

    def slope_charge(self, slopes: Array) -> float:
        """What ln Z gains when each slope, a column of samples, has a realistic prior."""
        nudot = self.timeline.nudot
        return sum(slope_charge(self.series, own, nudot) for own in slopes.T) if nudot else 0.0

    def goodness(self, curve: Array, parameters: int) -> Goodness:
        """Against the noise that the plain fit leaves, which this curve's misfit cannot swell."""
        rows, linear = self.series.rows, self.series.likelihood.linear
        linear, whitener = linear[:, terms.independent(linear)], self.timeline.joint.noise.whitener
        left = rows.y - curve - self._fitted(linear, rows.y - curve)
        white, basis = whitener @ left, np.linalg.qr(whitener @ linear)[0]
        chi_squared = float(np.sum((white - basis @ (basis.T @ white)) ** 2))
        freedom = max(len(rows) - linear.shape[1] - parameters, 1)
        return Goodness(
            chi_squared / freedom,
            float(special.chdtrc(freedom, chi_squared)),
            math.sqrt(np.average(self.series.shown(left) ** 2, weights=self.series.error**-2.0)),
            self.series.likelihood(curve, None),
        )

    def exponentials_gain(self, goodness: Goodness, parameters: int) -> float:
        """The plain fit's lead in ln likelihood, less ½ ln N for each extra parameter."""
        joint, rows, likelihood = self.timeline.joint, self.series.rows, self.series.likelihood
        columns = [terms.trend(rows, self.timeline.degree), self._at_each(terms.steps, rows)]
        columns += [s.columns(rows, day) for s, day in zip(joint.shapes, joint.onsets, strict=True)]
        flat = np.hstack([term.columns(rows) for term in likelihood.terms if not term.normal])
        own = np.hstack(columns)
        own = own[:, terms.independent(np.hstack([flat, own]))[flat.shape[1] :]]
        height = special.logsumexp(likelihood.given(likelihood.chi_squared_of_sum(own)))
        extra = own.shape[1] + sum(len(shape.logs) for shape in joint.shapes) - parameters
        return float(height - goodness.log_likelihood - max(extra, 0) * math.log(len(rows)) / 2)

    def nudot(self, curve: Callable[[Rows], Array]) -> Array:
        """Days, and ν̇ in Hz/s of a curve with the trend and the terms that suit it."""
        timeline, series, rows = self.timeline, self.series, self.series.rows
        after = np.add.outer(timeline.onsets, np.geomspace(0.1, 0.2 * np.ptp(rows.t), 60))
        days = np.sort(np.r_[np.linspace(rows.epochs[0], rows.epochs[-1], 600), after.ravel()])
        clear = np.abs(days[:, None] - timeline.onsets).min(axis=1) > 2 * _STEP_DAYS
        days = days[clear & (days <= rows.epochs[-1])]
        every = rows.joined(rows.at(np.add.outer([-_STEP_DAYS, 0, _STEP_DAYS], days).ravel()))
        model, random, count = curve(every), np.random.default_rng(0), len(rows)
        draws = series.likelihood.draws(model[:count], None, 50, random)
        model += series.likelihood.columns(every) @ np.mean([d.shares for d in draws], axis=0)
        # Slow noise can cancel any amount of the drawn trend, so that is fitted afresh.
        model += self._fitted(series.background_on(every), rows.y - model[:count])
        before, now, later = model[count:].reshape(3, -1)
        if not rows.is_phase:
            return np.array([days, (later - before) / (2 * _STEP_DAYS * DAY)])
        change = (later - 2 * now + before) / (_STEP_DAYS**2 * DAY)
        return np.array([days, change + (timeline.window.nudot or 0)])

    def _at_each(self, columns: Callable[[Rows, float], Array], rows: Rows) -> Array:
        return np.hstack([columns(rows, onset) for onset in self.timeline.onsets])

    def _fitted(self, columns: Array, y: Array) -> Array:
        """Weighted least squares, with columns on rows that begin with the series'."""
        error = self.series.rows.error
        white = columns[: len(y)] / error[:, None]
        return (
            columns
            / terms.lengths(white)
            @ np.linalg.lstsq(terms.unit_columns(white), y / error)[0]
        )

    def _kernels(self, rows: Rows, usual: Kernels) -> Kernels:
        """The plain fit's noise, and the two reddest walks, which a misfit may need."""
        noise, scale = self.timeline.joint.noise, np.diag(1 / rows.error)
        chosen = [usual.indices.index(index) for index in sorted(set(usual.indices))[-2:]]
        matrices, indices = list(usual.matrices[chosen]), [usual.indices[k] for k in chosen]
        own = [x * noise.likelihood.noise[name].times(scale) for name, x in noise.present.items()]
        if own:
            matrices.append(scale @ np.sum(own, axis=0) / _FITTED_RATIO**2)
            indices.append(usual.indices[-1])
        return Kernels(np.array(matrices), indices)


def error_factor(timeline: Timeline, rows: Rows) -> float:
    """About the EFAC that the `rows` will need. It widens any normal prior unless divided out."""
    return float(np.median((timeline.joint.noise.scatter() / rows.error)[rows.values]))


def _curvature(rows: Rows) -> Array:
    return terms.trend(rows, 2 + rows.is_phase)[:, 2:3] / 2


def _without_curvature(rows: Rows, degree: int) -> Array:
    columns = terms.trend(rows, degree)
    columns[:, 2] = 0
    return columns
