"""Which types of glitch, in one star, explain a pulsar's whole history."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from glitchsim.analysis.history.one_star import OneStar
from glitchsim.analysis.history.result import History
from glitchsim.analysis.history.timeline import Timeline
from glitchsim.analysis.inference.conclusions import standings
from glitchsim.analysis.inference.priors import Prior, ShiftedPrior
from glitchsim.parameters import InputError, Star
from glitchsim.parameters.star import StarType
from glitchsim.parameters.variations import combinations
from glitchsim.problems.running.pool import same_workers
from glitchsim.problems.stars.glitches import OF_ONE_GLITCH

from .candidates import Request, Vary
from .history_fit import RUNS, Done, HistoryFit
from .sampling import Sampling, shared_out
from .star_models import StarModel
from .star_priors import PRIORS, Free, default_keys, ranges_of

_MOST_CREEPING = 20  # Glitches. The cost grows as their square or cube
# A jump measures I_A/2 + I_B, so it is that which is log-uniform. A log-uniform I_B would pile the
# posterior against its floor, and a uniform one draws it to large traps and a long τ.
_TRAPS = ShiftedPrior(0.0, PRIORS["trap_inertia"][1], 1.0, "half of creep_inertia")


@dataclass(frozen=True)
class StarRequest:
    """What the user asked of the star, checked before any data are read."""

    star: Star
    request: Request
    fixed: Mapping[str, Any]
    cells: int | None
    sampling: Sampling

    @classmethod
    def of(
        cls,
        star: Star,
        types: Iterable[str],
        fixed: Mapping[str, Any],
        free: Free | None,
        vary: Vary | None,
        cells: int | None,
        sampling: Sampling,
    ) -> Self:
        request = Request.of(star, types, free, fixed, vary)
        for key in {*fixed, *request.vary} & set(OF_ONE_GLITCH):
            raise InputError(f"Each glitch has its own {key}. Give its range in `free` instead.")
        for key in {*fixed, *request.ranges} & {"nu", "nudot"}:
            raise InputError(f"{key} comes from the data, or for timing residuals from `{key}`.")
        if cells not in (None, *range(2, 33)):
            raise InputError(f"`cells` should be a whole number from 2 to 32, and not {cells}.")
        return cls(star, request, fixed, cells, sampling)

    def added_to(self, history: History, slope: bool, journals: Path | None) -> History:
        """With `slope`, the types other than creep may change ν̇ for good at each glitch."""
        timeline = history._timeline
        request, star = self.request, self.star.replace(nu=timeline.nu, nudot=timeline.nudot)
        reasons = {type: _obstacle(type, timeline) for type in request.types}
        warnings = [f"{type} cannot be fitted: {why}" for type, why in reasons.items() if why]
        fits = {}
        for values in combinations(request.vary):
            changed = star.replace(**values)
            varied = {key: _shown(getattr(changed, key)) for key in values}
            label = ", ".join(f"{key}={value}" for key, value in varied.items())
            for type in (type for type, why in reasons.items() if not why):
                name = f"{type} ({label})" if label else type
                glitch = StarModel(changed, type, self.cells or _cells(timeline))
                priors = self._priors(type, timeline)
                fits[name] = HistoryFit(name, timeline, glitch, priors, slope, varied)
        if not fits:
            return replace(history, warnings=(*history.warnings, *warnings))
        with same_workers():
            done = self._done(fits, journals, "sampling")
            ranks = standings({name: one.history.posterior for name, one in done.items()})
            alive = [name for name, standing in ranks.items() if standing != "rejected"]
            held = self._within_crust(fits, {name: done[name] for name in alive}, journals)
        left_out = {*request.ranges, *request.vary, *OF_ONE_GLITCH}
        result = OneStar(
            star=star.model_dump(exclude=left_out, exclude_none=True),
            _fits={name: one.history for name, one in done.items()},
            _within_crust={name: one.history for name, one in held.items()},
            _unit=timeline.rows.unit,
        )
        warnings += request.idle(star, self.fixed.keys() - {"eos", "crust_entrainment"})
        warnings += [line for one in (*done.values(), *held.values()) for line in one.warnings]
        notes = (*history.notes, *(note for name in alive for note in done[name].notes))
        return replace(
            history, one_star=result, warnings=(*history.warnings, *warnings), notes=notes
        )

    def _within_crust(
        self, fits: Mapping[str, HistoryFit], done: Mapping[str, Done], journals: Path | None
    ) -> dict[str, Done]:
        """Each model that may need more superfluid than the crust has, fitted with no more."""
        asked = {name: fits[name].within_crust(one.history.posterior) for name, one in done.items()}
        needed = {name: fit for name, fit in asked.items() if fit}
        quietly = replace(self.sampling, progress=None)
        jobs = [partial(f.reweighted, quietly, fits[k], done[k].sampled) for k, f in needed.items()]
        tried = zip(needed, shared_out(jobs, quietly), strict=True)
        held = {name: one for name, one in tried if one}
        # A copy has none of the caches, which cannot be sent to a worker.
        if left := {name: replace(fit) for name, fit in needed.items() if name not in held}:
            held |= self._done(left, journals, "sampling within the crust")
        return held

    def _done(
        self, fits: Mapping[str, HistoryFit], journals: Path | None, label: str
    ) -> dict[str, Done]:
        quietly, progress = replace(self.sampling, progress=None), self.sampling.progress

        def shown(first: float, last: float) -> Sampling:
            if not progress:
                return quietly
            return replace(
                quietly, progress=lambda _, x: progress(label, first + (last - first) * x)
            )

        jobs = [partial(f.run, quietly, journals, k) for f in fits.values() for k in range(RUNS)]
        runs = iter(shared_out(jobs, shown(0, 0.85)))
        ends = [partial(fit.finished, quietly, list(islice(runs, RUNS))) for fit in fits.values()]
        return dict(zip(fits, shared_out(ends, shown(0.85, 1)), strict=True))

    def _priors(self, type: StarType, timeline: Timeline) -> list[dict[str, Prior]]:
        """Each glitch's. Its own sizes are free, whatever else is."""
        ranges = {key: PRIORS[key] for key in OF_ONE_GLITCH} | self.request.ranges
        defaults = default_keys(ranges, self.request.free)
        traps = {"trap_inertia": _TRAPS} if type == "creep" and "trap_inertia" in defaults else {}
        steps = (fit.glitch.jump_hz for fit in timeline.fits)
        each = (ranges_of(type, ranges, defaults, step, timeline.nu) for step in steps)
        return [{key: Prior(*ends) for key, ends in own.items()} | traps for own in each]


def _obstacle(type: StarType, timeline: Timeline) -> str:
    if not timeline.fits:
        return "no glitch was found."
    if type in ("bulk", "creep") and not timeline.nudot:
        return "it needs ν̇, which these data do not give. Give `nudot`."
    if type == "creep" and timeline.nudot > 0:
        return "vortices creep only in a star that is slowing."
    if type == "creep" and len(timeline.fits) > _MOST_CREEPING:
        return f"it takes up to {_MOST_CREEPING} glitches. Choose fewer with `start` and `end`."
    return ""


def _cells(timeline: Timeline) -> int:
    """As `infer` chooses them, from the largest glitch over the smallest that could be seen."""
    largest = max(abs(fit.glitch.jump_hz) for fit in timeline.fits) / timeline.nu
    ratio = largest / np.median(timeline.smallest[:, 1])
    return min(max(4, round(4 * (1e-3 * ratio) ** 0.25)), 8)


def _shown(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value).removesuffix(".0")
