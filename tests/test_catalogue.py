"""The ATNF glitch catalogue, with its quirks."""

from pathlib import Path

import pytest

from glitchsim.analysis import read_catalogue
from glitchsim.parameters import InputError

SAMPLE = Path(__file__).with_name("samples") / "catalogue.db"
REAL = Path(__file__).parents[2] / "shared" / "observations" / "glitch.db"


def test_uncertainties_continuation_rows_and_quirks():
    slow, double, starred, last = read_catalogue(SAMPLE).glitches
    assert (slow.slow, slow.epoch, slow.delta_nu_over_nu) == (True, (58000, 30), (12e-9, 0.3e-9))
    assert slow.delta_nudot_over_nudot == (-4.5e-3, 0.3e-3)
    assert (double.epoch, double.delta_nu_over_nu) == ((59000.25, 0.05), (1940.5e-9, 1.2e-9))
    assert double.terms == (
        ((0.25, 0.02), (25, 3), "aa20,bb21"),
        ((0.05, 0.01), (2.5, 0.4), "bb21"),
    )
    assert double.decaying_fraction == pytest.approx((0.3, 0.0005**0.5))
    assert double.longest_decay_days == (25, 3)
    assert (starred.epoch, starred.delta_nu_over_nu) == ((55000.5, 8.5), (None, None))
    assert (last.decaying_fraction, last.longest_decay_days) == ((1.5, 2.5), (100, None))


@pytest.mark.parametrize("name", ["B0001+01", "j0003+0117", "PSR J0003+0117", "0001+01"])
def test_a_pulsar_is_found_by_either_name(name):
    found = read_catalogue(SAMPLE).pulsar(name)
    assert [glitch.epoch.value for glitch in found.glitches] == [58000, 59000.25]


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean J0100-0200"):
        read_catalogue(SAMPLE).pulsar("J0100-0201")


@pytest.mark.skipif(not REAL.exists(), reason="the ATNF catalogue is not ours to ship")
def test_the_real_catalogue_is_read_whole(caplog):
    catalogue = read_catalogue(REAL)
    assert repr(catalogue) == "626 glitches of 211 pulsars, 118 with a Q"
    assert sum(len(glitch.terms[1:]) for glitch in catalogue.glitches) == 18
    assert not caplog.records
    assert (
        catalogue.pulsar("crab") == catalogue.pulsar("B0531+21") == catalogue.pulsar("J0534+2200")
    )
    big = max(catalogue.pulsar("Crab").glitches, key=lambda glitch: glitch.delta_nu_over_nu)
    assert (big.epoch, big.delta_nu_over_nu) == ((58064.555, 0.003), (480.22e-9, 0.17e-9))
    assert len(catalogue.pulsar("Vela").glitches) == 21


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1940.5(12)", "19x0.5", "line 5: '19x0.5' is not a value"),
        ("1940.5(12)", "", "line 5: 'aa20,bb21' is not a value"),
        ("1940.5(12)", "1 940.5", "line 5: this row has too many numbers"),
        ("59000.25(5)", "5900", "line 5: the epoch = 5900"),
        ("100      cc12", "-100 cc12", "line 10: the decay time"),
        ("  40(15)         0.42(62)     1.5(2.5)   100      cc12", "", "line 10: .* incomplete"),
        ("B0001+01    J0003+0117   58000", "- - 58000", "line 7: a row without a name"),
    ],
)
def test_no_faulty_row_is_dropped(old, new, message, tmp_path):
    (tmp_path / "glitch.db").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_catalogue(tmp_path / "glitch.db")
