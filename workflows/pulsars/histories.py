"""A pulsar's whole history, from its TOAs, residuals or frequencies."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from glitchsim.analysis.connection.remarks import gap
from glitchsim.analysis.fitting.choice import Wishes
from glitchsim.analysis.fitting.result import ObservedFit
from glitchsim.analysis.history.hints import disagreements
from glitchsim.analysis.history.report import FILES, write_report
from glitchsim.analysis.history.result import History
from glitchsim.analysis.history.statistics import Activity, activity_of, braking_indices
from glitchsim.analysis.history.timeline import Timeline, timeline_of
from glitchsim.analysis.history.toas import write_history
from glitchsim.analysis.inference.integrators.integral import LIVE_POINTS, Sampler
from glitchsim.analysis.inference.integrators.journal import remove_journals
from glitchsim.analysis.published.timing_model import write_par
from glitchsim.analysis.tables.dates import to_mjd
from glitchsim.analysis.text.numbers import significant
from glitchsim.analysis.timing.pairs import Paths
from glitchsim.analysis.timing.writing import check_outputs
from glitchsim.parameters import InputError, Star
from glitchsim.problems.stars import mass_limit
from glitchsim.storage.atomic import require_own

from .candidates import Vary
from .history_inputs import Record, read_record
from .inputs import Source
from .one_star import StarRequest
from .sampling import Sampling
from .star_models import chosen_star
from .star_priors import Free

Date = float | str
_FEW_GLITCHES = 5


def history(
    data: Source | Sequence[Source],
    epoch: Date | Sequence[Date] | None = None,
    *,
    model: Paths | None = None,
    clock: Paths | None = None,
    ignore_clock: bool = False,
    start: Date | None = None,
    end: Date | None = None,
    nu: float | None = None,
    nudot: float | None = None,
    unit: str | None = None,
    columns: Sequence[int | str] | None = None,
    catalogue: str | Path | None = None,
    pulsar: str | None = None,
    terms: int | None = None,
    slope: bool | None = None,
    curvature: bool | None = None,
    trend: int | None = None,
    star: Star | str | Path | None = None,
    fixed: Mapping[str, object] | None = None,
    types: Iterable[str] | None = None,
    free: Free | None = None,
    vary: Vary | None = None,
    seed: int = 0,
    sampler: Sampler | None = None,
    live_points: int = LIVE_POINTS,
    cells: int | None = None,
    cores: int | None = None,
    par: str | Path | None = None,
    tim: str | Path | None = None,
    out: str | Path | None = None,
    plots: bool = True,
    progress: Callable[[str, float], None] | None = None,
) -> History:
    """Find all of a pulsar's glitches, and fit them together with its timing noise.

    Parameters
    ----------
    data
        TOAs, timing residuals or frequencies, as files or already read. Several files of TOAs, or
        of frequencies, are joined.
    epoch
        MJDs or dates at which there may be a glitch. None is needed. A glitch that is hinted at
        needs three sigma, and takes the hint's date if that is in the right gap.
    model, clock, ignore_clock, nu, nudot, unit, columns, terms, slope, curvature
        As for `fit`. Several files of TOAs take one `model` for all, or one each in order.
    start, end
        The first and last dates to use.
    catalogue, pulsar
        A catalogue of glitches for more hints, and the pulsar's name if the data have none.
    trend
        The degree of the polynomial in ν. By default 2, or 3 over a good part of the pulsar's age.
    star, fixed
        The star whose crust must supply the glitches, and values for its keys, as for `infer`.
    types
        Any of "crust", "bulk", "unpinning" and "creep". For each, one star is fitted to all the
        glitches, and set against a separate star for each glitch.
    free, vary, seed, sampler, live_points, cells, cores
        For `types`, as for `infer`. Each glitch's own sizes are always free. More than two
        parameters besides those are sampled with Markov chains by default.
    par, tim
        Files for the timing model with all the glitches, and for the TOAs with pulse numbers.
    out
        A folder for report.html, history.png, table.tex and history.json. By default nothing is
        written.
    plots
        Whether to draw the figure.
    progress
        Called with a label and the fraction done.

    Returns
    -------
    History
        It prints as a table of glitches, with the activity and the braking indices.

    Examples
    --------
    >>> result = history("all.gro")
    >>> [fit.epoch for fit in result.glitches]
    """
    report = progress or (lambda label, fraction: None)
    wishes = Wishes(terms, slope, curvature, False)
    built = chosen_star(star or "vela", held := Star.canonical_keys(fixed or {}))
    sampling = partial(Sampling, seed, live_points, cores, progress, sampler)
    request = StarRequest.of(built, types, held, free, vary, cells, sampling()) if types else None
    if not types and (free or vary or sampler or cells):
        raise InputError("`free`, `vary`, `sampler` and `cells` are for a star. Give `types` too.")
    dates = [epoch] if isinstance(epoch, int | float | str) else [] if epoch is None else epoch
    if out:
        require_own(Path(out), FILES)
    report("history", 0)
    record = read_record(
        data,
        [to_mjd(date, "`epoch`") for date in dates],
        model=model,
        span=(
            None if start is None else to_mjd(start, "`start`"),
            None if end is None else to_mjd(end, "`end`"),
        ),
        nudot=nudot,
        catalogue=catalogue,
        pulsar=pulsar,
        reading={
            "clock": clock,
            "ignore_clock": ignore_clock,
            "columns": columns,
            "unit": unit,
            "nu": nu,
        },
    )
    outputs = {key: Path(path) for key, path in (("par", par), ("tim", tim)) if path}
    for pair in record.pairs:
        check_outputs(pair, list(outputs.values()))
    if tim and not record.pairs:
        raise InputError("`tim` writes TOAs with pulse numbers, and needs a file of TOAs.")
    report("history", 0.3)
    timeline = timeline_of(
        record.data, record.reference, record.degree(trend), wishes, record.hinted, record.suspects
    )
    result = _described(record, timeline, built)
    report("history", 0.9)
    journals = Path(out, ".checkpoints") if out and request else None
    if request:
        result = request.added_to(result, slope is not False, journals)
    if outputs:
        cautions = _write_model(record, result, **outputs)
        result = replace(result, warnings=(*result.warnings, *cautions))
    if out:
        write_report(Path(out), result, _figure(result) if plots else None)
    if journals:
        remove_journals(journals)
    report("history", 1)
    return result


def _described(record: Record, timeline: Timeline, star: Star) -> History:
    fits, activity = timeline.fits, activity_of(timeline)
    warnings = [*record.warnings, *disagreements(timeline, record.hints), *_on_pairs(timeline)]
    notes = list(record.notes)
    outliers = sorted([*record.outliers, *timeline.outliers])
    if outliers:
        notes.append(f"Left out {len(outliers)} outlier(s), which the JSON lists.")
        warnings += _on_ends(outliers, timeline)
    if any(fit.warnings for fit in fits):
        notes.append("Before quoting a glitch, read its own warnings, on the page or in the JSON.")
    if fits and not timeline.nudot:
        notes.append("The activity and the braking index need the spin-down rate: give `nudot`.")
    if activity:
        notes += _on_activity(activity, len(fits), star)
    clock_steps = sorted([*record.clock_steps, *map(tuple, timeline.clock_steps.tolist())])
    warnings += _on_lost_recoveries(timeline, outliers, [mjd for mjd, _ in clock_steps])
    return History(
        pulsar=record.pulsar,
        glitches=tuple(_with_doubts(fit, record, warnings) for fit in fits),
        aliases=tuple(_aliases(record, fit) for fit in fits),
        activity=activity,
        mass_limit=mass_limit(star, activity.least) if activity else None,
        braking=tuple(braking_indices(timeline)),
        clock_steps=tuple(clock_steps),
        outliers=tuple(outliers),
        warnings=tuple(warnings),
        notes=tuple(notes),
        _timeline=timeline,
    )


def _with_doubts(fit: ObservedFit, record: Record, warnings: Sequence[str]) -> ObservedFit:
    """A glitch that may be false says so itself, wherever it is listed."""
    names = [gap(s.start, s.end) for s in record.steps_at(fit.epoch)]
    names.append(f" {fit.epoch:.2f} ")
    own = [line for line in warnings if "may be false" in line and any(n in line for n in names)]
    return replace(fit, warnings=(*own, *fit.warnings))


def _on_pairs(timeline: Timeline) -> list[str]:
    return [
        f"The glitches at MJD {first.epoch:.2f} and {second.epoch:.2f} nearly cancel, and may be "
        "false. A gradual step in the clock or the pulse's shape would look the same."
        for first, second in pairwise(timeline.fits)
        if abs(first.glitch.jump_hz + second.glitch.jump_hz) < 0.3 * abs(first.glitch.jump_hz)
    ]


def _on_ends(outliers: Sequence[float], timeline: Timeline) -> list[str]:
    kept, left_out = np.setdiff1d(timeline.window.data.mjd, outliers), np.unique(outliers)
    counts = {"first": np.sum(left_out < kept[0]), "last": np.sum(left_out > kept[-1])}
    return [
        f"The {end} {count} date(s) lie off the model, and are left out. So few points cannot "
        "tell a glitch there from bad data."
        for end, count in counts.items()
        if count
    ]


def _on_lost_recoveries(
    timeline: Timeline, outliers: Sequence[float], clock_steps: Sequence[float]
) -> list[str]:
    dates, found = np.union1d(timeline.window.data.mjd, outliers), []
    for fit in timeline.fits:
        after = dates[dates > (fit.epoch_low or fit.epoch)]
        before = dates[dates < fit.epoch][-1:]
        near = [*before, *after[:4]]
        if np.isin(after[:2], outliers).any() or any(near[0] < x < near[-1] for x in clock_steps):
            found.append(
                f"Just after the glitch at MJD {fit.epoch:.2f}, points are left out or the "
                "residuals step. A fast recovery may have been lost there, or turns miscounted, "
                "and then its date, its size and any star fitted to it are wrong."
            )
    return found


def _on_activity(activity: Activity, count: int, star: Star) -> list[str]:
    def holders(share: float) -> str:
        heaviest, percent = mass_limit(star, share), f"{significant(100 * share, 2)}% of I"
        if heaviest is None or heaviest == mass_limit(star, 0):
            return f"{percent}, which {'no' if heaviest is None else 'any'} star's crust holds"
        return f"{percent}, which a crust holds up to {heaviest:.2f} solar masses"

    notes = [
        f"The activity needs a reservoir of {holders(activity.value)}. Its 95% lower limit needs "
        f"{holders(activity.least)}. That is with {Path(star.eos).name} and `crust_entrainment` "
        f"{star.crust_entrainment:g}."
    ]
    if count < _FEW_GLITCHES:
        notes.append(
            f"The activity rests on {count} glitch(es). A rarer and larger one would raise it "
            "beyond its interval, and a pulsar that was chosen for its glitch has too high a one."
        )
    return notes


def _aliases(record: Record, fit: ObservedFit) -> list[dict[str, float]]:
    return [
        {
            "delta_nu_over_nu": (alias.delta_nu - step.delta_nu + fit.glitch.jump_hz) / fit.nu,
            "log_odds": alias.log_odds,
        }
        for step in record.steps_at(fit.epoch)
        for alias in step.aliases
    ]


def _write_model(
    record: Record, result: History, par: Path | None = None, tim: Path | None = None
) -> list[str]:
    glitches = [replace(fit.glitch, phase_turns=fit.phase_step or 0.0) for fit in result.glitches]
    if record.joined and record.pairs:
        return write_history(par, tim, record.pairs[0], record.joined, glitches)
    if par:
        write_par(par, glitches)
    return []


def _figure(result: History) -> bytes:
    from glitchsim.analysis.figures.style import render
    from glitchsim.analysis.history.figures import draw_history

    return render(draw_history(result._timeline, result.pulsar, result.one_star), "png")
