"""What one star makes of all a pulsar's glitches, as numbers and as text."""

import math
from dataclasses import dataclass, field
from typing import Any

from glitchsim.analysis.inference.conclusions import (
    evidences_by_value,
    odds,
    p_value,
    rankings,
    standings,
)
from glitchsim.analysis.inference.posterior import Posterior
from glitchsim.analysis.inference.table import latex_tables, narrowed, prior_rows, text_tables
from glitchsim.analysis.text.numbers import significant
from glitchsim.analysis.text.tables import Row, aligned
from glitchsim.storage.stage import Array

_CLOSE, _DECISIVE = math.log(10), math.log(100)


def within_crust(name: str) -> str:
    """What a model is called when it has only the superfluid of the star's own crust."""
    return f"{name} within the crust"


@dataclass(frozen=True)
class SeparateStars:
    """A star for each glitch, on the same data and noise as the one star.

    Attributes
    ----------
    log_bayes_factor, error
        For the separate stars against the one, and its sigma.
    best
        Each glitch's best values of the free parameters.
    """

    log_bayes_factor: float
    error: float
    best: list[dict[str, float]]

    @property
    def one_is_enough(self) -> bool:
        """Unless the separate stars win by 10 to 1, and by twice the error."""
        return self.log_bayes_factor - 2 * self.error < _CLOSE


@dataclass(frozen=True, eq=False)
class StarHistory:
    """One type of glitch in one star.

    Attributes
    ----------
    exponentials_gain
        How much higher ln likelihood is with the plain fit's exponentials, less a charge for their
        extra parameters.
    nudot
        Rows of days and of the best fit's ν̇ in Hz/s.
    """

    posterior: Posterior
    separate: SeparateStars | None
    exponentials_gain: float
    nudot: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OneStar:
    """Each type's posterior and evidence, when one star makes all the glitches.

    Attributes
    ----------
    star
        The keys of the star that were not free, with their values.
    """

    star: dict[str, Any]
    _fits: dict[str, StarHistory] = field(repr=False)
    _within_crust: dict[str, StarHistory] = field(repr=False, default_factory=dict)
    _unit: str

    @property
    def models(self) -> dict[str, Posterior]:
        """By name, as in `infer`. A glitch's own parameters end in its number, from 1."""
        return {name: fit.posterior for name, fit in self._fits.items()}

    @property
    def within_crust(self) -> dict[str, Posterior]:
        """For each model that may need more superfluid than the crust has, its fit with no more."""
        return {name: fit.posterior for name, fit in self._within_crust.items()}

    @property
    def separate_stars(self) -> dict[str, SeparateStars]:
        """For each model, how a star for each glitch compares, if that is another model."""
        return {name: fit.separate for name, fit in self._fits.items() if fit.separate}

    @property
    def best(self) -> str:
        """The name of the model with the highest evidence."""
        return next(iter(standings(self.models)))

    @property
    def conclusions(self) -> list[str]:
        """What the comparison shows, in sentences. A bad fit comes first."""
        doubts = [
            f"The sampler has not converged on {name}, so its Bayes factors are provisional."
            for name, model in self._shown().items()
            if any(one.verdict == "unknown" for one in model.parameters.values())
        ]
        return [*self._bad_fit(), *doubts, *rankings(self.models), *self._held(), *self._enough()]

    def as_dict(self) -> dict[str, Any]:
        """Its part of what ``glitchsim history --json`` prints."""
        standing, models = standings(self.models), {}
        for name, fit in self._fits.items():
            own = fit.separate and vars(fit.separate) | {
                "one_is_enough": fit.separate.one_is_enough
            }
            models[name] = {"standing": standing[name]} | fit.posterior.as_dict()
            models[name] |= {"separate_stars": own, "exponentials_gain": fit.exponentials_gain}
            held = self.within_crust.get(name)
            models[name]["within_crust"] = held and held.as_dict()
        return {
            "conclusions": self.conclusions,
            "models": models,
            "log_evidence_by_value": evidences_by_value(self.models),
            "star": self.star,
        }

    def tables(self) -> dict[str, list[Row]]:
        """The numbers, the best model's separate stars if they are needed, and the priors."""
        first, *others = text_tables(self._shown(), None, self._unit)
        title = "One star for all the glitches, which are numbered. Intervals are 90%:"
        found = {title: first} | {f"Star {k}:": rows for k, rows in enumerate(others, 2)}
        if (separate := self.separate_stars.get(self.best)) and not separate.one_is_enough:
            stars = enumerate(separate.best, 1)
            rows = [(str(k), *map(significant, own.values())) for k, own in stars]
            title = f"The best fit of {self.best} with a star for each glitch:"
            found[title] = [("Glitch", *separate.best[0]), *rows]
        priors = {(_unnumbered(key), prior): None for key, prior in prior_rows(self.models)}
        return found | {"Priors:": [("Parameter", "Prior"), *priors]}

    def table(self) -> str:
        """The conclusions, the numbers and the priors, as text."""
        parts = self.conclusions
        for title, rows in self.tables().items():
            parts += [aligned("" if k else title, part) for k, part in enumerate(narrowed(rows))]
        return "\n".join(parts)

    def latex(self) -> str:
        """The numbers as a ``table*`` environment, which needs no package."""
        caption = "One star for all the glitches. Intervals are 90%, and limits 95%."
        return latex_tables(self._shown(), " ".join([caption, *self.conclusions]))

    def __repr__(self) -> str:
        return self.table()

    def _shown(self) -> dict[str, Posterior]:
        shown = {}
        for name, model in self.models.items():
            shown[name] = model
            if held := self.within_crust.get(name):
                shown[within_crust(name)] = held
        return shown

    def _held(self) -> list[str]:
        found = []
        for name, held in self.within_crust.items():
            loss = self.models[name].log_evidence - held.log_evidence
            side = "against" if loss > 0 else "for"
            found.append(
                f"{name} may need more superfluid than this star's crust has, so it is also "
                "fitted within the crust. There the crust, and not the data, may be what bounds "
                f"creep_inertia and the traps from above. The Bayes factor {side} that fit is "
                f"{odds(abs(loss))}."
            )
        return found

    def _bad_fit(self) -> list[str]:
        fit, goodness = self._fits[self.best], self.models[self.best].goodness
        subject = f"Even the best model, {self.best}," if len(self._fits) > 1 else self.best
        worse = f"each glitch's own exponentials are better by {odds(fit.exponentials_gain)} to 1"
        guide = "Intervals and Bayes factors treat the misfit as noise, so they are only a guide."
        if fit.exponentials_gain > 2 * _DECISIVE:
            return [f"{subject} fits badly: {worse}. {guide}"]
        if goodness.is_bad:
            return [
                f"{subject} fits badly: the reduced χ² is {significant(goodness.chi_squared)} "
                f"against the noise that exponentials leave (p {p_value(goodness)}). {guide}"
            ]
        if fit.exponentials_gain > _DECISIVE:
            return [f"{subject} probably misses something: {worse}."]
        return []

    def _enough(self) -> list[str]:
        if not (separate := self.separate_stars.get(self.best)):
            return []
        gain, subject = separate.log_bayes_factor, f"With {self.best},"
        if not separate.one_is_enough:
            return [
                f"{subject} one star is not enough: the Bayes factor for a separate star for each "
                f"glitch is {odds(gain)}."
            ]
        if gain + 2 * separate.error > -_CLOSE:
            return [f"{subject} one star cannot be told from a separate star for each glitch."]
        verdict = "separate stars do not help" if self._bad_fit() else "one star is enough"
        return [
            f"{subject} {verdict}: the Bayes factor for one star against a star for each glitch "
            f"is {odds(-gain)}."
        ]


def _unnumbered(label: str) -> str:
    key, space, models = label.partition(" ")
    return key.rstrip("0123456789").removesuffix("_") + space + models
