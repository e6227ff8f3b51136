"""A history's posterior: its sampled shapes, with the sizes, the noise and what they imply."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glitchsim.analysis.history.star_terms import StarTerms
from glitchsim.analysis.inference.estimates import Estimate
from glitchsim.analysis.inference.integrators.sampled import Sampled
from glitchsim.analysis.inference.posterior import Posterior
from glitchsim.analysis.inference.priors import Prior, ShiftedPrior
from glitchsim.storage.stage import Array

from .creep_estimates import with_implied
from .history_target import HistoryTarget


def posterior_of(
    target: HistoryTarget, terms: StarTerms, sampled: Sampled, random: np.random.Generator
) -> tuple[Posterior, Array]:
    """With the sizes and the noise drawn for each sampled shape. Also the best of those."""
    rows, slopes, heights = [], [], []
    points, repeats = np.unique(sampled.points, axis=0, return_counts=True)
    for point, repeat in zip(points, repeats, strict=True):
        values, sizes = target.values(point), target.sizes(point)
        heights.append(terms.series.likelihood(sizes.curve(sizes.amounts), None))
        for drawn, amounts in (sizes.draw(random) for _ in range(repeat)):
            noise, own = terms.draw(sizes.curve(amounts), random)
            rows.append(values | dict(zip(target.size_names, drawn, strict=False)) | noise)
            slopes.append(own)
    rows = [rows[k] for k in random.permutation(len(rows))]
    samples = pd.DataFrame(rows)[list(dict.fromkeys([*target.priors, *rows[0]]))]
    estimates = {}
    typical = zip(target.size_names, target.size_priors(samples.median()), strict=True)
    shifts = {name: own.shift for name, own in typical if isinstance(own, ShiftedPrior)}
    for name, prior in target.priors.items():
        if name in shifts and isinstance(prior, ShiftedPrior):
            prior = replace(prior, shift=shifts[name])
        change = partial(_change, target, rows[:5], name) if name in target.shape_names else None
        estimates[name] = Estimate.of(samples[name].to_numpy(), prior, change)
    best = points[np.argmax(heights)]
    sizes = target.sizes(best)
    posterior = Posterior(
        sampled.log_evidence + terms.slope_charge(np.array(slopes)),
        sampled.log_evidence_error,
        estimates,
        samples,
        terms.goodness(sizes.curve(sizes.amounts), len(target.priors)),
        sampled.calls,
        np.empty(0),
    )
    posterior = _with_implied(target, posterior) if target.creeps else posterior
    if not sampled.converged:
        for found in posterior.parameters, posterior.derived:
            found |= {name: replace(one, verdict="unknown") for name, one in found.items()}
    return posterior, best


def _change(
    target: HistoryTarget, samples: list[dict[str, float]], name: str, quantile: float
) -> float:
    """The median change in ln likelihood when `name` moves to a quantile of its prior."""
    moved = {name: float(target.priors[name].value(quantile))}
    pairs = ((target.point(one), target.point(one | moved)) for one in samples)
    return float(np.median([target(new) - target(old) for old, new in pairs]))


def _with_implied(target: HistoryTarget, posterior: Posterior) -> Posterior:
    """With each glitch's t0, and the largest reservoir that any of them needs."""
    star, samples, parameters = target.glitch.star, posterior.samples, dict(posterior.parameters)
    derived, needs = {}, []
    for k, names in enumerate(target.names, 1):
        own = {key: parameters[name] for key, name in names.items()}
        table = samples[list(names.values())].set_axis(list(names), axis=1)
        one = with_implied(replace(posterior, parameters=own, samples=table), star)
        parameters[names["crust_lag"]] = one.parameters["crust_lag"]
        derived[f"t0_days_{k}"] = one.derived["t0_days"]
        needs.append(one.derived["reservoir_needed"])
    traps = samples[target.size_names].max(axis=1).to_numpy()
    values = traps + np.asarray(samples.get("creep_inertia", star.creep_inertia))
    needed = replace(Estimate.of(values, needs[0].prior), verdict="measured")
    below, above = zip(*(one.bounds for one in needs), strict=True)
    if target.room:  # It is that, and not the priors of its parts, which may stop the sum
        above = (Estimate.of(values, Prior(0, target.room)).bounds[1],)
    derived["reservoir_needed"] = needed.bounded_only(any(below), all(above))
    return replace(posterior, parameters=parameters, derived=derived)
