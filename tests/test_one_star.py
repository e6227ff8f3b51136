"""One star for all of a pulsar's glitches: `history` with a type."""

import json
from dataclasses import replace

import numpy as np
import pytest

from glitchsim.analysis.history.figures import draw_history
from glitchsim.analysis.history.sizes import Sizes
from glitchsim.analysis.history.star_terms import StarTerms
from glitchsim.analysis.inference.integrators.chains import chains, pooled
from glitchsim.analysis.inference.integrators.peaks import climb
from glitchsim.analysis.inference.integrators.ridge import ridge
from glitchsim.analysis.inference.priors import Prior, ShiftedPrior
from glitchsim.analysis.inference.series import Series
from glitchsim.parameters import InputError
from glitchsim.problems.stars import respond
from glitchsim.problems.stars.reservoir import reservoir
from glitchsim.workflows import history
from glitchsim.workflows.pulsars.sightings import Sighting
from tests.simulated_phases import DAY, EPOCH
from tests.simulated_stars import VELA, ZONES, creeping, frequencies

QUICK = {"live_points": 40, "cores": 1}


def is_near(estimate, truth):
    """Within about five sigma, which are under half of it."""
    return abs(estimate.median - truth) < 1.5 * (estimate.high - estimate.low) < 0.5 * truth


@pytest.mark.parametrize("highest", [1e-4, 1.0002e-6, 0.9e-6])
def test_a_size_is_marginalised_as_quadrature_does_within_its_prior_and_at_its_edge(highest):
    days = np.arange(-30.5, 30)
    shape = (days > 0) * np.exp(-days / 20)
    likelihood = Series.of(frequencies(days, 1e-6 * shape, 2e-9), EPOCH, VELA.nu).likelihood
    prior = Prior(1e-9, highest)
    found = Sizes(likelihood, 8e-7 * shape, shape[:, None], np.array([8e-7]), [prior])
    assert found.log_likelihood == pytest.approx(likelihood(shape, prior), abs=0.4)


def test_a_size_far_from_its_guess_is_not_charged_for_that():
    days = np.arange(-30.5, 30)
    shape = (days > 0) * np.exp(-days / 20)
    likelihood = Series.of(frequencies(days, 1e-6 * shape, 2e-9), EPOCH, VELA.nu).likelihood
    prior = ShiftedPrior(0, 1e-4, 1e-6, "a little")
    found = Sizes(likelihood, 9e-5 * shape, shape[:, None], np.array([9e-5]), [prior])
    assert found.log_likelihood == pytest.approx(likelihood(shape, prior), abs=0.4)


def test_a_shifted_prior_is_log_uniform_in_the_sum():
    prior = ShiftedPrior(0, 9900, 100, "100")
    assert prior.value([0, 0.5, 1]) == pytest.approx([0, 900, 9900])
    assert prior.quantile([0, 900, 9900]) == pytest.approx([0, 0.5, 1])


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_an_epoch_anywhere_in_a_gap_of_three_decay_times_is_one_linear_term(share):
    kick, seconds = respond(VELA, "crust"), np.array([12, 20, 40]) * DAY
    amount = Sighting(0, (-30, 10), 20, 0).delay(kick).value(share)
    linear = kick.delta_nu(seconds) - amount * DAY * kick.delta_nudot(seconds)
    exact = kick.delta_nu(seconds - (40 * share - 30) * DAY)
    assert linear - kick.permanent == pytest.approx(exact - kick.permanent, rel=0.05)


def test_understated_errors_do_not_widen_the_prior_of_the_braking_index():
    days = np.arange(-400.5, 400, 8)
    data = frequencies(days, 1e-5 * (days > 0), 1e-9)
    timeline = history(replace(data, error=data.error / 30))._timeline
    series = StarTerms(timeline, creeps=True, slope=False).series
    sigma = 30 * series.glitch_terms[0].scale * VELA.nu / (VELA.nudot * DAY) ** 2
    assert sigma == pytest.approx(3, rel=0.3)


def least_squares(misfits):
    """ln L and its curvature."""

    def curvature(point):
        steps = 1e-6 * np.eye(len(point))
        slopes = np.array([misfits(point) - misfits(point + step) for step in steps])
        return 1e6 * slopes @ misfits(point), 1e12 * slopes @ slopes.T

    return lambda point: -misfits(point) @ misfits(point) / 2, curvature


def walked(misfits, start, seed=0, axis=0):
    height, curvature = least_squares(misfits)
    peaks = ridge(height, climb(height, np.array(start), curvature), curvature, axis)
    return chains(height, peaks, curvature, 300, np.random.default_rng(seed), lambda part: None)


@pytest.mark.parametrize(("bend", "axis"), [(0.1, None), (1.0, 0)])
def test_chains_find_the_evidence_and_the_widths_of_a_bent_ridge(bend, axis):
    widths = np.r_[0.1, 0.08, np.geomspace(0.02, 1e-3, 4)]

    def misfits(point):
        return (point - 0.5 - bend * (point[0] - 0.5) ** 2 * (widths < 0.05)) / widths

    runs = [walked(misfits, [0.4] * 6, seed, axis) for seed in range(2)]
    found = pooled(runs, 300, np.random.default_rng(0))
    assert found.log_evidence == pytest.approx(np.log(widths * (2 * np.pi) ** 0.5).sum(), abs=0.3)
    assert found.converged and found.points.std(axis=0)[:2] == pytest.approx(widths[:2], rel=0.2)


def test_chains_that_start_on_the_lesser_of_two_peaks_give_each_its_share():
    def misfits(point):
        across = (point[1:] - 0.5 - 0.2 * np.sin(5 * point[0])) / 0.004
        return np.r_[96 * (point[0] - 0.3) * (point[0] - 0.7), 5 * (0.7 - point[0]), across]

    x = np.linspace(0, 1, 2001)
    density = np.exp([-np.sum(misfits(np.full(4, one))[:2] ** 2) / 2 for one in x])
    runs = [walked(misfits, [0.3, 0.7, 0.7, 0.7], seed) for seed in range(2)]
    found = pooled(runs, 300, np.random.default_rng(0))
    lesser = density[x < 0.5].sum() / density.sum()
    assert found.converged and 0.1 < lesser < 0.15
    assert np.mean(found.points[:, 0] < 0.5) == pytest.approx(lesser, abs=0.07)


def test_runs_that_each_settle_on_another_peak_have_not_mixed():
    runs = [walked(lambda point, x=x: (point - x) / 0.01, [x] * 3) for x in (0.5, 0.51)]
    assert all(pooled([run], 300, np.random.default_rng(0)).converged for run in runs)
    assert "not mixed" in pooled(runs, 300, np.random.default_rng(0)).warnings[0]


def two_glitches(second_friction):
    days = np.arange(-200.5, 600, 8)
    stars = {0: VELA, 300: VELA.replace(crust_jump=2e-6, B_outer=second_friction)}
    curves = [respond(star, "crust").delta_nu((days - day) * DAY) for day, star in stars.items()]
    return frequencies(days, np.sum(curves, axis=0), 1e-10)


@pytest.mark.slow
def test_one_star_is_enough_for_glitches_of_one_star(command, tmp_path):
    data, path = two_glitches(VELA.B_outer), tmp_path / "spin.txt"
    rows = np.transpose([data.mjd, data.nu, data.error])
    np.savetxt(path, rows, "%.17g", header="mjd nu nu_err", comments="")
    flags = "--type=crust --type=bulk --set=eos=BSk21 --live-points=40 --cores=1 --json"
    status, out, err = command("history", path, *flags.split(), "--out", tmp_path / "out")
    assert status == 0, err
    found = json.loads(out)
    assert found["models"]["bulk"]["standing"] == "rejected"
    crust = found["models"]["crust"]
    for key, truth in (ZONES | {"crust_jump_1": 1e-6, "crust_jump_2": 2e-6}).items():
        low, median, high = (crust["parameters"][key][end] for end in ("low", "median", "high"))
        assert abs(median - truth) < 1.5 * (high - low) < 0.5 * truth, key
    assert crust["separate_stars"]["one_is_enough"]
    assert not any("fits badly" in line for line in found["conclusions"])
    assert "crust has the highest evidence" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_the_stars_curve_lies_on_the_data_when_a_line_is_taken_out_of_both():
    data = two_glitches(VELA.B_outer)
    data = replace(data, nu=data.nu + 1e-20 * ((data.mjd - EPOCH) * DAY) ** 2 / 2)
    found = history(data, [EPOCH, EPOCH + 300], types=["crust"], **QUICK)
    panel = draw_history(found._timeline, star=found.one_star).axes[1]
    assert "less a line" in panel.get_ylabel()
    [star] = [line for line in panel.lines if line.get_label() == "One star: crust"]
    low, high = panel.get_ylim()
    assert low < np.median(star.get_ydata()) < high


@pytest.mark.slow
def test_glitches_of_two_stars_need_two():
    found = history(two_glitches(1e-9), [EPOCH, EPOCH + 300], types=["crust"], **QUICK).one_star
    assert "fits badly" in found.conclusions[0] and "not enough" in found.conclusions[-1]
    frictions = [star["B_outer"] for star in found.separate_stars["crust"].best]
    assert frictions == pytest.approx([5e-9, 1e-9], rel=0.1)


@pytest.mark.slow
def test_the_star_fitted_to_three_creeping_glitches_follows_an_independent_code():
    days = np.arange(-395.0, 3010, 30)
    data = frequencies(days, creeping().delta_nu(days * DAY), 3e-9)
    epochs, fixed = EPOCH + np.array([0, 400, 1500]), ZONES | {"creep_days": 40}
    whole = history(data, epochs.tolist(), types=["creep"], fixed=fixed, **QUICK)
    found = whole.one_star
    assert not found.within_crust and not any("stalled" in line for line in whole.warnings)
    creep = found.models["creep"]
    assert is_near(creep.parameters["creep_inertia"], 6e-3) and not creep.goodness.is_bad
    assert is_near(creep.derived["t0_days_3"], 0.0084 / (2 * np.pi * -VELA.nudot * DAY))
    assert "one star is enough" in found.conclusions[-1]  # Which needs the lags to carry over

    best = creep.samples.mean()
    own = [{key: best[f"{key}_{k}"] for key in ("crust_lag", "trap_inertia")} for k in (1, 2, 3)]
    star = VELA.replace(creep_inertia=best["creep_inertia"], **own[0])
    curve = respond(star, "creep", later={400 * DAY: own[1], 1500 * DAY: own[2]}).delta_nu
    expected = [16.3148, 14.5646, 24.5218, 22.727, 20.7548, 20.3882, 30.5005, 26.8605, 25.8249]
    seconds = np.array([100, 399, 401, 500, 1000, 1499, 1510, 2000, 3000]) * DAY
    assert 1e6 * curve(seconds) == pytest.approx(expected, rel=3e-3)
    days, nudot = found._fits["creep"].nudot
    since = days + np.mean(data.mjd[[0, -1]]) - EPOCH
    late = np.abs(np.subtract.outer(since, epochs - EPOCH)).min(axis=1) > 5
    step = creeping().delta_nudot(since[late] * DAY) / VELA.nudot
    assert nudot[late] / VELA.nudot - 1 == pytest.approx(step, rel=0.03, abs=1e-4)


@pytest.mark.slow
def test_recoveries_that_never_end_leave_creep_inertia_to_the_traps_and_the_crust(tmp_path):
    days = np.arange(102.0, 560, 10)  # They begin after one glitch, and see the next
    curve = creeping([(0, 0.007, 0.012), (300, 0.007, 0.012)]).delta_nu(days * DAY)
    fixed = ZONES | {"creep_days": 40, "crust_entrainment": 1.2}
    options = {"types": ["creep"], "fixed": fixed, "out": tmp_path} | QUICK
    found = history(frequencies(days, curve, 1e-8), EPOCH + 300, **options)
    free, held = found.one_star.models["creep"], found.one_star.within_crust["creep"]
    assert any("creep: the data fix creep_inertia over t0" in line for line in found.warnings)

    # The slope fixes I_A/lag and the jump (I_A/2 + I_B) lag, so I_A (I_A/2 + I_B) is 9e-5. No traps
    # are left at I_A = 0.0134, and the crust's 0.0187 is too little below 5.7e-3.
    needed = held.samples.eval("creep_inertia + trap_inertia_1")
    assert needed.max() < 1.000001 * reservoir(VELA.replace(**fixed))
    anywhere, within = (fit.parameters["creep_inertia"] for fit in (free, held))
    assert anywhere.low < 5e-3 and 4e-3 < within.low < 8e-3
    assert [anywhere.high, within.high] == pytest.approx([0.012, 0.012], rel=0.25)
    stored = json.loads((tmp_path / "history.json").read_text())["models"]["creep"]
    assert stored["within_crust"]["log_evidence"] == held.log_evidence
    for name in "report.html", "table.tex":
        assert "creep within the crust" in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": ["creep"], "fixed": {"crust_lag": 1e-3}}, "Each glitch has its own"),
        ({"types": ["crust"], "fixed": {"nu": 5}}, "comes from the data"),
        ({"types": ["quake"]}, "should be one of"),
        ({"free": {"B_core": None}}, "Give `types`"),
    ],
)
def test_a_wrong_request_is_refused_before_any_data_are_read(options, message):
    with pytest.raises(InputError, match=message):
        history("missing.tim", **options)


def test_a_pulsar_with_no_glitch_keeps_its_history():
    found = history(frequencies(np.arange(0.0, 300, 10), 0, 1e-9), types=["creep"])
    assert found.one_star is None and "no glitch was found" in found.warnings[-1]
