"""What the plain fit saw of each glitch, as a star's curve needs it: its date and its jump."""

from dataclasses import dataclass

import numpy as np

from glitchsim.analysis.fitting.result import ObservedFit
from glitchsim.analysis.history.timeline import Timeline
from glitchsim.analysis.inference.priors import Prior, ShiftedPrior
from glitchsim.analysis.published.glitch import DAY
from glitchsim.problems.stars import Response

_MOST_E_FOLDS = 8  # Of a decay within a gap. One that is faster may as well be of any size


@dataclass(frozen=True, eq=False)
class Sighting:
    """A glitch's day, and its Δν in Hz some `days` later.

    If the day is in `doubt`, that has the least and the most by which the glitch came later.
    """

    onset: float
    doubt: tuple[float, float] | None
    days: float
    delta_nu: float

    def delay(self, kick: Response) -> Prior:
        """The prior of the amount of the `kick`'s derivative by the epoch, in days.

        A delay δ multiplies a decay by exp(rate δ). So for the decay that the first points see,
        the amount (exp(rate δ) − 1)/rate is exact, even if the gap is longer than the decay.
        """
        assert self.doubt
        rates, width = kick.rates * DAY, self.doubt[1] - self.doubt[0]
        left = np.exp(-np.minimum(rates * self.days, 700))
        weights = np.abs(kick.amplitudes) * rates * left + 1e-300
        rate = min(max(weights @ rates / weights.sum(), 1e-6), _MOST_E_FOLDS / width)
        low, high = np.expm1(rate * np.array(self.doubt)) / rate
        return ShiftedPrior(low, high, 1 / rate, "the decay time")


def sightings(timeline: Timeline) -> list[Sighting]:
    found, epochs = [], timeline.rows.epochs
    for k, (onset, fit) in enumerate(zip(timeline.onsets.tolist(), timeline.fits, strict=True)):
        after = epochs[(epochs > onset) & (epochs < [*timeline.onsets, np.inf][k + 1])]
        days = float(after[:3][-1]) - onset
        doubt = None if timeline.joint.glitches[k].is_dated else _doubt(fit, timeline)
        found.append(Sighting(onset, doubt, days, float(fit.glitch.curve(fit.epoch + days))))
    return found


def _doubt(fit: ObservedFit, timeline: Timeline) -> tuple[float, float] | None:
    """The phase allows dates that are a turn apart, so each stands for half a turn either side."""
    if fit.epoch_low is None or fit.epoch_high is None:
        return None
    mjd, low, high = timeline.window.data.mjd, fit.epoch_low, fit.epoch_high
    half_turn = 0.5 / max(abs(fit.glitch.jump_hz) * DAY, 1e-9)
    low = max(low - half_turn, mjd[mjd <= low].max(initial=min(low, mjd[0])))
    high = min(high + half_turn, mjd[mjd >= high].min(initial=max(high, mjd[-1])))
    return (low - fit.epoch, high - fit.epoch) if low < high else None
