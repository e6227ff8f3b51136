"""A pulsar's whole history: finding its glitches, and what they say together."""

import json
import re
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from glitchsim.analysis import Frequencies, TimingResiduals
from glitchsim.analysis.history.statistics import Activity
from glitchsim.parameters import InputError
from glitchsim.workflows import history
from tests.simulated_histories import arrivals, pulsar, tally
from tests.simulated_phases import DAY, EPOCH, SIDEREAL_DAY, Injection, glitch_turns, red_noise

OBSERVED = Path(__file__).parents[2] / "shared" / "observations"
FAULTS = Path(__file__).parent / "samples" / "faults"
needs_observations = pytest.mark.skipif(
    not OBSERVED.is_dir(), reason="the observations are not ours to ship"
)

NU, NUDOT = 8.0, -2e-12
EPOCHS, SIZES = EPOCH + np.array([402.3, 1107.8]), np.array([8e-7, 6e-8])


def star(seed=0, sizes=SIZES):
    rng = np.random.default_rng(seed)
    mjd, error = EPOCH + np.cumsum(rng.gamma(4, 2, 200)), np.full(200, 1e-3)
    residual = error * rng.normal(size=200) + red_noise(rng, mjd, 0.01, 5)
    for epoch, size in zip(EPOCHS, sizes, strict=False):
        residual -= glitch_turns(mjd, epoch, size * NU)
    return Injection(mjd, residual, error, np.zeros(200, bool), NU, 0, EPOCH, False)


def frequencies(seed=0, nuddot=0.0):
    rng, mjd = np.random.default_rng(seed), EPOCH + np.arange(5.0, 1600, 10)
    t = (mjd - EPOCH) * DAY
    nu = NU + NUDOT * t + nuddot * t**2 / 2 + (mjd[:, None] > EPOCHS) @ SIZES * NU
    return Frequencies(mjd, nu + rng.normal(0, 1e-9, len(mjd)), np.full(len(mjd), 1e-9))


def residuals(one, wrapped=False):
    turns = one.phase if wrapped else one.residual
    return TimingResiduals(one.mjd, turns / NU, one.error / NU, nu=NU, nudot=NUDOT)


@pytest.mark.parametrize(
    "data",
    [arrivals(star(), NUDOT), residuals(star()), residuals(star(), True), frequencies()],
    ids=["TOAs", "residuals", "wrapped residuals", "frequencies"],
)
def test_glitches_are_found_and_sized_with_no_epoch(data):
    found = history(data)
    assert [fit.delta_nu_over_nu for fit in found.glitches] == pytest.approx(SIZES, abs=3e-9)
    for fit, epoch in zip(found.glitches, EPOCHS, strict=True):
        assert fit.epoch_low <= epoch <= fit.epoch_high
    assert found.waiting_days == pytest.approx(np.diff(EPOCHS), abs=10)
    spin_down = -NUDOT * np.ptp(data.mjd) * DAY
    assert found.activity.value == pytest.approx(SIZES.sum() * NU / spin_down, rel=0.01)
    assert 1e-11 < found.smallest_glitch < SIZES.min()


def test_a_clock_step_is_not_a_glitch():
    quiet = star(sizes=[])
    found = history(arrivals(quiet.plus(0.1 * (quiet.mjd > EPOCHS[0]))))
    assert not found.glitches
    assert found.as_dict()["activity"] == 0
    [(mjd, seconds)] = found.clock_steps
    assert mjd == pytest.approx(EPOCHS[0], abs=15)
    assert seconds == pytest.approx(0.1 / NU, rel=0.1)


def test_hints_date_a_glitch_and_are_contradicted_where_they_are_wrong():
    found = history(arrivals(star()), [EPOCHS[0], EPOCH + 800])
    assert [round(fit.epoch - EPOCHS[0], 6) == 0 for fit in found.glitches] == [True, False]
    text = " ".join(found.warnings)
    assert "No glitch is seen where `epoch` has one, at MJD 58800.00 (below " in text
    assert re.search(r"Not in `epoch`: the glitch\(es\) at MJD 591[01]", text)


def test_a_glitch_before_the_last_two_toas_is_not_passed_over_in_silence():
    quiet = star(sizes=[])
    late = quiet.plus(-glitch_turns(quiet.mjd, quiet.mjd[-3:-1].mean(), 3.1e-6))
    assert "The last 2 date(s) lie off the model" in " ".join(history(arrivals(late)).warnings)


@pytest.mark.parametrize(("place", "is_warned"), [(0, True), (20, False)])
def test_a_toa_left_out_just_after_a_glitch_casts_doubt_on_it(place, is_warned):
    one = star()
    bad = np.arange(len(one.mjd)) == np.searchsorted(one.mjd, EPOCHS[0]) + place
    found = history(arrivals(one.plus(0.4 * bad)))
    assert any("recovery may have been lost" in line for line in found.warnings) == is_warned


def test_a_hint_that_the_phase_contradicts_within_its_gap_is_named():
    one = star(sizes=[1e-8])
    one = one.only((one.mjd < EPOCHS[0]) | (one.mjd > EPOCHS[0] + 40))
    text = " ".join(history(arrivals(one), EPOCHS[0] + 30).warnings)
    assert "puts at MJD 58432.30 is between MJD 58" in text


def test_two_glitches_that_cancel_are_doubted():
    found = history(arrivals(star(sizes=[5e-8, -5e-8])))
    assert ["nearly cancel" in fit.warnings[0] for fit in found.glitches] == [True, True]
    assert "nearly cancel" not in " ".join(history(arrivals(star())).warnings)


def test_a_step_of_whole_turns_a_sidereal_day_is_doubted():
    """Pairs of TOAs ten minutes apart, from the 101st on, show that the model's F0 is an alias."""
    rng = np.random.default_rng(0)
    days = np.cumsum(rng.integers(2, 9, 200)) * SIDEREAL_DAY
    mjd = EPOCH + np.sort(np.r_[days, days[100:] + 600 / DAY])
    error = np.full(len(mjd), 1e-3)
    turns = error * rng.normal(size=len(mjd)) - 3 * (mjd - EPOCH) / SIDEREAL_DAY
    found = history(arrivals(Injection(mjd, turns, error, error < 0, NU, 0, EPOCH, True)))
    assert "F0 changed by +3.48" in found.glitches[-1].warnings[0]


def test_one_early_toa_does_not_set_the_detection_limit():
    one = star(sizes=[])
    sparse = one.only(np.r_[0, 40:200])
    assert history(arrivals(sparse)).smallest_glitch < 3 * history(arrivals(one)).smallest_glitch


def test_the_braking_index_is_measured_between_glitches():
    found = history(frequencies(nuddot=20 * NUDOT**2 / NU))
    assert len(found.braking) == 3
    for index in found.braking:
        assert index.value == pytest.approx(20, abs=4 * index.error)
    # A parabola through 60 points in 600 days has σ(ν̈) = 2σ √(180/60)/T².
    white = 2e-9 * 3**0.5 / (600 * DAY) ** 2 * NU / NUDOT**2
    assert found.braking[1].error == pytest.approx(white, rel=0.3)


def test_a_model_with_a_parameter_for_every_point_is_refused():
    rng, mjd = np.random.default_rng(0), 58000 + 10.0 * np.arange(12)
    terms = {f"DMX_{k}": rng.normal(size=12) for k in range(9)}
    data = TimingResiduals(mjd, 1e-4 * rng.normal(size=12), np.full(12, 1e-4), nu=5, terms=terms)
    with pytest.raises(InputError, match=r"12 usable points are too few.* 9 other"):
        history(data)


def test_an_unknown_epoch_is_in_every_uncertainty():
    """The glitch is at MJD 58000, in a gap of ten days, and a third of it decays."""
    [fit] = history(FAULTS / "plain_glitch.txt").glitches
    truths = {"delta_nu_over_nu": 1071e-9, "decaying_fraction": 1 / 3}
    for key, truth in (truths | {"delta_nudot_over_nudot": 77.2e-3}).items():
        assert getattr(fit, key) == pytest.approx(truth, abs=2 * fit.errors[key])
        assert fit.errors[key] < 0.15 * truth


@pytest.mark.parametrize("expected", [4, 30])
@pytest.mark.parametrize("sizes", ["alike", "exponential"])
def test_the_interval_of_the_activity_covers_the_long_term_share(expected, sizes):
    """It is an interval for counts, and so errs on the wide side when they are few."""
    rng = np.random.default_rng(1)
    draws = [rng.exponential(size=count) for count in rng.poisson(expected, 1000) if count]
    found = [Activity.of(x if sizes == "exponential" else 1 + 0 * x, expected) for x in draws]
    assert 0.65 < np.mean([one.low < 1 < one.high for one in found]) < 0.87
    assert np.mean([one.least < 1 for one in found]) > 0.93


def test_the_command_writes_a_page_a_table_and_a_model(command, tmp_path):
    data, table = frequencies(), tmp_path / "a<b>_&.txt"
    np.savetxt(table, np.c_[data.mjd, data.nu, data.error], header="mjd nu error")
    out, par = tmp_path / "out", tmp_path / "all.par"
    status, printed, _ = command("history", table, "--out", out, "--par", par, "--json")
    assert status == 0
    numbers = json.loads((out / "history.json").read_text())
    assert json.loads(printed)["activity"] == numbers["activity"] > 0
    assert {"epoch_low", "aliases", "delta_nu_over_nu"} <= numbers["glitches"][0].keys()
    assert "a&lt;b&gt;_&amp;.txt: 2 glitches" in (out / "report.html").read_text()
    assert r"\_\&" in (out / "table.tex").read_text()
    assert (out / "history.png").read_bytes().startswith(b"\x89PNG")
    steps = re.findall(r"^GLF0_\d +(\S+)", par.read_text(), re.MULTILINE)
    assert [*map(float, steps)] == pytest.approx(SIZES * NU, abs=2e-9)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (frequencies(), {"end": EPOCH + 50}, "needs 10 dates"),
        (frequencies(), {"start": EPOCH + 5000}, "No data lie between"),
        (frequencies(), {"tim": "out.tim"}, "needs a file of TOAs"),
        ([frequencies(), arrivals(star())], {}, "cannot be joined with a table"),
        (residuals(star()), {"nu": 5}, "contradicts"),
        (replace(residuals(star()), nu=None), {}, "give the spin frequency"),
    ],
)
def test_what_cannot_be_a_history_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        history(data, **options)


@pytest.mark.slow
def test_glitches_above_the_stated_limit_are_found_under_red_noise():
    counts = sum((tally(pulsar(seed)) for seed in range(2000, 2060)), Counter())
    assert counts["clear"] > 30
    assert counts["clear found"] >= 0.95 * counts["clear"]
    assert counts["false"] < 3


@pytest.mark.slow
@needs_observations
def test_velas_four_large_glitches_from_two_telescopes(tmp_path):
    later = {"utmost_J0835-4510": r"GL\w+_[345] ", "iar_vela_2024": "GL"}
    shutil.copyfile(OBSERVED / "timing" / "mo2gps.clk", tmp_path / "mo2gps.clk")
    for name, pattern in later.items():
        shutil.copyfile(OBSERVED / "timing" / f"{name}.tim", tmp_path / f"{name}.tim")
        lines = (OBSERVED / "timing" / f"{name}.par").read_text().splitlines(keepends=True)
        (tmp_path / f"{name}.par").write_text("".join(x for x in lines if not re.match(pattern, x)))
    found = history([tmp_path / f"{name}.tim" for name in later])
    sizes = [1e9 * fit.delta_nu_over_nu for fit in found.glitches]
    assert sizes == pytest.approx([1446, 2510, 1248, 2420], rel=0.02)
    for fit, epoch in zip(found.glitches, [57734.4855, 58516.05, 59417.62, 60429.87], strict=True):
        assert fit.epoch_low < epoch < fit.epoch_high


@pytest.mark.slow
@needs_observations
def test_the_crabs_glitches_from_its_monthly_ephemeris():
    """Jodrell Bank's sizes above 20e-9. Two of them had mostly decayed by the next row."""
    sizes = {47767.5: 81, 50260.0: 31.9, 51740.7: 25.1, 53067.1: 214, 55875.5: 49.2}
    sizes |= {58064.6: 516.4, 58687.6: 31.7}
    decayed = {52084.1: 22.6, 53970.2: 21.8}
    fits = history(OBSERVED / "all.gro").glitches
    assert len(fits) <= 12
    for epoch, size in (sizes | decayed).items():
        [fit] = [fit for fit in fits if fit.epoch_low < epoch < fit.epoch_high]
        if epoch in sizes:
            assert 1e9 * fit.delta_nu_over_nu == pytest.approx(size, rel=0.3)
        else:
            assert "the size and Q may be lower limits" in " ".join(fit.warnings)
