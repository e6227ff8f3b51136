"""A pulsar's ν and ν̇ over the years, with the model, and what that leaves."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glitchsim.analysis.data.local_spin import local_spin
from glitchsim.analysis.data.rows import NU, NU_DOT
from glitchsim.analysis.figures.style import BLUE, GREY, ORANGE, WIDTH, plain, styled
from glitchsim.analysis.published.glitch import DAY
from glitchsim.storage.stage import Array

from .one_star import OneStar, within_crust
from .timeline import Timeline

_STRETCHES = 120  # Over the whole history


@styled()
def draw_history(timeline: Timeline, title: str = "", star: OneStar | None = None) -> Figure:
    """ν is shown less the polynomial that fits it best, so that the glitches stand out."""
    figure = Figure(figsize=(WIDTH, 6.2))
    spin, rate, left = figure.subplots(3, sharex=True, height_ratios=[3, 3, 2])
    rows, joint, epoch = timeline.rows, timeline.joint, timeline.epoch
    after = np.geomspace(1e-3, 0.2 * np.ptp(rows.t), 60)
    days = np.linspace(rows.epochs[0], rows.epochs[-1], 1500)
    days = np.r_[days, np.add.outer(timeline.onsets, after).ravel()]
    days = np.sort(days[days <= rows.epochs[-1]])

    model = joint.change_of_spin(days, NU)
    even = np.linspace(days[0], days[-1], 300)
    trend = np.polynomial.Polynomial.fit(
        even, np.interp(even, days, model), timeline.degree - rows.is_phase
    )
    t, nu, error = measured_spin(timeline, NU)
    _points(spin, epoch + t, 1e6 * (nu - trend(t)), 1e6 * error)
    label = "Trend and glitches"
    spin.plot(epoch + days, 1e6 * (model - trend(days)), color=ORANGE, lw=1, zorder=3, label=label)
    spin.set(ylabel=r"$\nu$ less a polynomial [$\mu$Hz]", title=plain(title))
    spin.legend()

    # The timing model's own ν̇, which residuals have had taken out
    own = np.polynomial.Polynomial([timeline.window.nudot or 0, timeline.nuddot * DAY])
    t, nudot, error = measured_spin(timeline, NU_DOT)
    curve = (joint.change_of_spin(days, NU_DOT) / DAY + own(days)) / 1e-15
    line, name = np.polynomial.Polynomial.fit(even, np.interp(even, days, curve), 1), r"$\dot\nu$"
    if np.std(line(even)) > 5 * np.std(np.interp(even, days, curve) - line(even)):
        name += " less a line"
    else:
        line = 0 * line
    points, curve = (nudot + own(t)) / 1e-15 - line(t), curve - line(days)
    _points(rate, epoch + t, points, error / 1e-15)
    rate.plot(epoch + days, curve, color=ORANGE, lw=1, zorder=3)
    if star:
        curves = {star.best: star._fits[star.best]}
        if held := star._within_crust.get(star.best):
            curves[within_crust(star.best)] = held
        lines = []
        for (which, fit), style in zip(curves.items(), ("-", "--"), strict=False):
            (when, own_rate), label = fit.nudot, plain(f"One star: {which}")
            own_rate = own_rate / 1e-15 - line(when)
            lines += rate.plot(epoch + when, own_rate, f"k{style}", lw=1, zorder=4, label=label)
        rate.legend(handles=lines)
    rate.set(ylabel=name + r" [$10^{-15}$ Hz/s]")
    rate.ticklabel_format(axis="y", style="plain")
    # The first hours of a fast decay must not flatten the rest.
    shown = np.r_[points, np.quantile(np.interp(even, days, curve), [0.01, 1])]
    low, high = np.quantile(shown, [0.005, 0.995])
    if high > low:
        rate.set_ylim(low - 0.2 * (high - low), high + 0.2 * (high - low))

    unit, scale = ("ms", 1e3) if rows.is_phase else (r"$\mu$Hz", 1e6)
    rest, scatter = (
        x[rows.values] * scale for x in (rows.y - joint.model(rows), joint.noise.scatter())
    )
    _points(left, epoch + rows.t[rows.values], rest * rows.to_unit, scatter * abs(rows.to_unit))
    left.set(ylabel=f"Timing noise [{unit}]", xlabel="MJD")
    left.ticklabel_format(axis="x", style="plain")
    for axes in figure.axes:
        for onset in timeline.onsets:
            axes.axvline(epoch + onset, color=GREY, lw=0.5, ls=":")
    figure.align_ylabels()
    return figure


def measured_spin(timeline: Timeline, order: int) -> Array:
    """Days, values and uncertainties of ν or ν̇ in Hz and seconds, less what the rows leave out."""
    rows, scatter = timeline.rows, timeline.joint.noise.scatter()
    if (own := rows.order == order).any():
        return np.array([rows.t[own], rows.y[own] / DAY**order, scatter[own] / DAY**order])
    y = rows.y - rows.timing @ timeline.joint.timing_amounts()
    if not rows.is_phase:  # ν̇ from neighbouring frequencies, but not across a glitch
        t, stretch = rows.t, np.searchsorted(timeline.onsets, rows.t)
        pairs = (np.diff(stretch) == 0) & (np.diff(t) > 0)
        steps = np.array([np.diff(y), np.hypot(scatter[1:], scatter[:-1])])[:, pairs]
        return np.vstack([(t[1:] + t[:-1])[pairs] / 2, steps / np.diff(t)[pairs] / DAY])
    found, longest = [], np.ptp(rows.t) / _STRETCHES
    for first, last in pairwise([rows.t[0] - 10 * longest, *timeline.onsets, np.inf]):
        own = (rows.t > first) & (rows.t < last)
        part = local_spin(rows.t[own] - first, y[own] * DAY, scatter[own] * DAY, order + 1, longest)
        found.append(part + np.array([[first], [0], [0]]))
    return np.hstack(found)


def _points(axes: Axes, mjd: Array, values: Array, error: Array) -> None:
    axes.errorbar(mjd, values, error, fmt="o", ms=1.8, lw=0.5, color=BLUE, label="Data")
