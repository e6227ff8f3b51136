"""All of a pulsar's glitches as those of one star, or of a star each, set against its data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from glitchsim.analysis.data.curves import exponentials
from glitchsim.analysis.data.rows import Rows
from glitchsim.analysis.fitting.creep import CreepLaw
from glitchsim.analysis.history.sizes import Curves, Sizes
from glitchsim.analysis.history.star_terms import error_factor
from glitchsim.analysis.history.timeline import Timeline
from glitchsim.analysis.inference.priors import LogPrior, Prior, ShiftedPrior
from glitchsim.analysis.inference.series import Series
from glitchsim.analysis.published.glitch import DAY
from glitchsim.parameters.star import GLITCH_KEYS, SIZE_KEYS, StarType
from glitchsim.problems.stars import Response, respond
from glitchsim.problems.stars.glitches import OF_ONE_GLITCH
from glitchsim.problems.stars.reservoir import reservoir
from glitchsim.storage.stage import Array

from .creep_estimates import RESERVOIR
from .sightings import sightings
from .star_models import StarModel
from .star_priors import PRIORS

Values = Mapping[str, float]
Keys = tuple[tuple[str, float], ...]  # Values, as a cache can hold them

# Data begin in the recovery from some glitch: so many days before them, and of this crust_lag.
# A longer wait needs a larger lag, along a ridge that is straight with this shift.
EARLIER = {
    "earlier_days": ShiftedPrior(0.0, 1e4, 300.0, "300"),
    "earlier_lag": Prior(*PRIORS["crust_lag"]),
}
_STEP = 1e-5  # Of finite differences in the cube


def size_key(type: StarType) -> str:
    """Of each glitch's own keys, that in which its curve is linear."""
    return SIZE_KEYS.get(type, "trap_inertia")


class HistoryTarget:
    """The likelihood over the unit cube of the parameters that set the shape of a history.

    `own_priors` are each glitch's. A parameter of one glitch is named with its number, as in
    crust_lag_2. If the stars are `separate`, all are, and each glitch starts from steady spin-down.
    With `room`, the prior is cut to where the shells and any glitch's traps need no more of I.
    """

    def __init__(
        self,
        timeline: Timeline,
        series: Series,
        glitch: StarModel,
        own_priors: Sequence[Mapping[str, Prior]],
        separate: bool = False,
        room: float | None = None,
    ) -> None:
        self.series, self.glitch = series, glitch
        self.separate, self.room = separate, room
        self.creeps, self._seen = glitch.type == "creep", sightings(timeline)
        self._error_factor = error_factor(timeline, series.rows)
        self.names = [
            {key: f"{key}_{k}" if separate or key in OF_ONE_GLITCH else key for key in own}
            for k, own in enumerate(own_priors, 1)
        ]
        priors = {
            name: own[key]
            for names, own in zip(self.names, own_priors, strict=True)
            for key, name in names.items()
        }
        priors |= EARLIER if self.creeps else {}
        if room:
            shares = (name for name in priors if name.startswith(RESERVOIR))
            priors |= {name: _cut(priors[name], room) for name in shares}
        self.priors = dict(sorted(priors.items(), key=lambda pair: pair[0][-1].isdigit()))
        self.size_names = [names[size_key(glitch.type)] for names in self.names]
        self.shape_names = [name for name in self.priors if name not in self.size_names]
        # A step along one axis of the cube leaves most of these as they were.
        self._kick = lru_cache(4 * len(own_priors))(self._unit_kick)
        self._columns = lru_cache(4 * len(own_priors))(self._kick_columns)
        self._creep = lru_cache(4 * len(own_priors))(self._creep_curve)

    def values(self, point: Array) -> dict[str, float]:
        pairs = zip(self.shape_names, point, strict=True)
        return {name: float(self.priors[name].value(share)) for name, share in pairs}

    def point(self, values: Values) -> Array:
        shares = [self.priors[name].quantile(values[name]) for name in self.shape_names]
        return np.clip(np.array(shares), 0, 1)

    def own(self, values: Values, k: int) -> dict[str, float]:
        """One glitch's values, by the star's keys."""
        return {key: values[name] for key, name in self.names[k].items() if name in values}

    def sizes(self, point: Array) -> Sizes:
        return Sizes(self.series.likelihood, *self.curves(self.values(point)))

    def __call__(self, point: Array) -> float:
        return self._height(self.sizes(point))

    def guide(self, point: Array) -> float:
        """What to climb: ln L with a barrier that keeps each size off the edges of its prior.

        ln L falls off a cliff there, at which a climb would stall. The peak of the guide is in the
        bulk of the posterior, and its width allows for the cliff.
        """
        return self._guide(self.sizes(point))

    def curvature(self, point: Array) -> tuple[Array, Array]:
        """The `guide`'s gradient, and Fisher's matrix for the likeliest sizes and noise."""
        steps = np.where(point < 0.5, _STEP, -_STEP)
        curves = [self.curves(self.values(one)) for one in (point, *(point + np.diag(steps)))]
        sizes = [Sizes(self.series.likelihood, *own) for own in curves]
        heights = np.array(list(map(self._guide, sizes)))
        left = np.hstack([sizes[0].misfits(curves).T, [own.barriers for own in sizes]])
        slopes = (left[0] - left[1:]) / steps[:, None]
        return (heights[1:] - heights[0]) / steps, slopes @ slopes.T

    def start(self, random: np.random.Generator) -> Array:
        """A point at random, but with lags that can make the glitches' jumps."""
        values = self.values(random.random(len(self.shape_names)))
        priors = self.size_priors(values)
        for k, names in enumerate(self.names if self.creeps else ()):
            own, traps = self.own(values, k), random.uniform(0.3, 0.9)
            share = self._creep_inertia(own) / 2 + priors[k].value(traps)
            values[names["crust_lag"]] = max(self._amount(own, k) / float(share), 1e-300)
        if self.creeps:
            values["earlier_lag"] = values[self.names[0]["crust_lag"]] * random.uniform(0.5, 3)
            values["earlier_days"] = 10 ** random.uniform(0, 3)
        return self.point(values)

    def signal(self, values: Values, amounts: Array, rows: Rows) -> Array:
        curve, columns, *_ = self.curves(values, rows)
        return curve + columns @ amounts

    def curves(self, values: Values, rows: Rows | None = None) -> Curves:
        """On the series' rows or on others, with sizes that give about the jumps that were seen.

        After a column for each size come those of an error in each epoch, and what the core has
        left of the earlier glitch.
        """
        rows, owns = rows or self.series.rows, [self.own(values, k) for k in range(len(self.names))]
        guess, units, shifts, amounts, delays = [], [], [], [], []
        priors = self.size_priors(values)
        for k, (own, seen, prior) in enumerate(zip(owns, self._seen, priors, strict=True)):
            lag = own.get("crust_lag", 1.0)
            shells = self._creep_inertia(own) / 2 if self.creeps else 0.0
            guess.append(min(max(self._amount(own, k) / lag - shells, prior.low), prior.high))
            amounts.append((guess[-1] + shells) * lag)
            unit, shift = self._columns(_of_interior(own), rows, seen.onset).T
            units.append(unit * lag)
            if seen.doubt:
                shifts.append(shift * amounts[-1] + self._creep_shift(own, rows, seen.onset))
                delays.append(seen.delay(self._kick(_of_interior(own))))
        first = self.series.rows.first.min()
        earlier = self._columns(_of_interior(owns[0]), rows, first - 1)[:, 0] / self._error_factor
        columns = np.column_stack([*units, *shifts, earlier * max(amounts, key=abs)])
        middles = [(delay.low + delay.high) / 2 for delay in delays]
        # Creep's own curve has the traps in it.
        linear = columns[:, :-1] @ np.r_[np.zeros(len(guess)) if self.creeps else guess, middles]
        curves = Curves(linear, columns, np.r_[guess, middles], [*priors, *delays])
        if not self.creeps:
            return curves

        # The earlier glitch has no traps, whose step the trend would take.
        lost = owns[0] | {"crust_lag": values["earlier_lag"], "trap_inertia": 0.0}
        glitches = [(first - 1 - values["earlier_days"], tuple(lost.items()))]
        for seen, own, traps in zip(self._seen, owns, guess, strict=True):
            glitches.append((seen.onset, (*own.items(), ("trap_inertia", traps))))
        stars = [(one,) for one in glitches] if self.separate else [tuple(glitches)]
        crept = np.sum([self._creep(rows, star) for star in stars], axis=0)
        return curves._replace(curve=linear + crept)

    def size_priors(self, values: Values) -> list[Prior]:
        """Those of the traps depend on `creep_inertia`."""
        priors = []
        for k, name in enumerate(self.size_names):
            prior, shells = self.priors[name], self._creep_inertia(self.own(values, k))
            if isinstance(prior, ShiftedPrior):
                prior = replace(prior, shift=max(shells / 2, PRIORS["trap_inertia"][0] / 2))
            priors.append(_cut(prior, self.room - shells) if self.room else prior)
        return priors

    def _height(self, sizes: Sizes) -> float:
        if not self.room:
            return sizes.log_likelihood
        return sizes.log_likelihood + math.log(self._kept(sizes.priors) / self._mean_kept)

    def _guide(self, sizes: Sizes) -> float:
        return self._height(sizes) + float(sizes.barriers.sum())

    def _kept(self, cut: Sequence[Prior]) -> float:
        """The share of the traps' prior that the shells leave room for.

        Without it, shells that take nearly all the room would be a spike to catch a chain.
        """
        pairs = zip(cut, self.size_names, strict=False)
        shares = [
            replace(own, high=self.priors[name].high).quantile(own.high) for own, name in pairs
        ]
        return float(np.prod(shares))

    @cached_property
    def _mean_kept(self) -> float:
        shells = self.priors.get("creep_inertia")
        evenly = shells.value((np.arange(200) + 0.5) / 200) if shells else ()
        stars = [{"creep_inertia": float(x)} for x in evenly] or [{}]
        return float(np.mean([self._kept(self.size_priors(values)) for values in stars]))

    def _creep_inertia(self, own: Values) -> float:
        return own.get("creep_inertia", self.glitch.star.creep_inertia)

    def _amount(self, own: Values, k: int) -> float:
        """How much of the unit kick gives the Δν that was seen."""
        seen = self._seen[k]
        return seen.delta_nu / (float(self._kick(_of_interior(own)).delta_nu(seen.days * DAY)) or 1)

    def _unit_kick(self, keys: Keys) -> Response:
        """The response to a size of 1. For creep, to traps of all I that lose 1 rad/s."""
        if not self.creeps:
            return self.glitch.response(**dict(keys), **{size_key(self.glitch.type): 1.0})
        kick = replace(self.glitch, type="crust").response(**dict(keys), crust_jump=1.0)
        shared = 1 / (2 * math.pi * (1 - reservoir(kick.star)))
        return replace(kick, permanent=shared, amplitudes=kick.amplitudes * shared / kick.permanent)

    def _kick_columns(self, keys: Keys, rows: Rows, onset: float) -> Array:
        """The unit kick, and its derivative by the epoch, but for a step in phase."""
        kick, epochs = self._kick(keys), self.series.rows.epochs
        seen = kick.rates * DAY * (epochs[epochs > onset][0] - onset) < 30  # The rest are over
        rates, amplitudes = kick.rates[seen] * DAY, kick.amplitudes[seen]

        def curve(days: Array, integrated: bool) -> Array:
            decays = exponentials(1 / rates)(days, integrated)
            step = kick.permanent * (days if integrated else 1)
            return np.column_stack([step + decays @ amplitudes, decays @ (amplitudes * rates)])

        return rows.see(curve, onset)

    def _creep_shift(self, own: Values, rows: Rows, onset: float) -> Array | float:
        """The shells' part of the derivative by the epoch, as if they began steady."""
        if not self.creeps:
            return 0.0
        star = self.glitch.star
        slowing, step = -star.nudot * DAY, 1e-3
        t0 = own["crust_lag"] / (2 * math.pi * slowing)
        law = CreepLaw(t0, own.get("creep_days", star.creep_days))

        def rate(days: Array, integrated: bool) -> Array:
            now = law(days, False)
            return now if integrated else (law(days + step, False) - now) / step

        return -self._creep_inertia(own) * slowing * rows.see(rate, onset)[:, 0]

    def _creep_curve(self, rows: Rows, glitches: tuple[tuple[float, Keys], ...]) -> Array:
        (first, keys), *rest = glitches
        later = {
            (onset - first) * DAY: {key: value for key, value in own if key in OF_ONE_GLITCH}
            for onset, own in rest
        }
        star = self.glitch.star.model_copy(update=dict(keys))
        response = respond(star, "creep", self.glitch.cells, later)

        def curve(days: Array, integrated: bool) -> Array:
            seconds = days[:, None] * DAY
            return response.phase(seconds) / DAY if integrated else response.delta_nu(seconds)

        return rows.see(curve, first)[:, 0]


def _cut(prior: Prior, high: float) -> Prior:
    """Of the same shape, up to `high`. A sliver is left if that is below it."""
    high = max(min(prior.high, high), prior.low + 1e-6 * (prior.high - prior.low))
    return LogPrior(prior.low, high) if prior.is_log else replace(prior, high=high)


def _of_interior(own: Values) -> Keys:
    return tuple(pair for pair in own.items() if pair[0] not in GLITCH_KEYS)
