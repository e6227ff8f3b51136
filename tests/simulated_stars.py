"""Years of data from one star with several glitches, to test and benchmark `history --type`."""

from collections.abc import Sequence

import numpy as np

from glitchsim.analysis import Frequencies
from glitchsim.analysis.data.arrivals import Arrivals
from glitchsim.parameters import Star, load_star
from glitchsim.problems.stars import Response, respond
from glitchsim.problems.stars.reservoir import reservoir
from tests.simulated_histories import arrivals
from tests.simulated_phases import DAY, EPOCH, Injection, red_noise

ZONES = {"B_outer": 5e-9, "outer_radius": 0.9}
VELA = load_star("vela", **ZONES)
# Each glitch's day, crust_lag and trap_inertia
THREE = ((0, 0.007, 0.012), (400, 0.0042, 0.01), (1500, 0.0084, 0.004))


def creeping(glitches: Sequence[tuple[float, float, float]] = THREE, star: Star = VELA) -> Response:
    """The star's response, with seconds counted from the first glitch."""
    own = {
        (day - glitches[0][0]) * DAY: {"crust_lag": a, "trap_inertia": b} for day, a, b in glitches
    }
    return respond(star.replace(**own.pop(0)), "creep", 16, own)


def frequencies(days: np.ndarray, delta_nu: np.ndarray | float, error: float) -> Frequencies:
    nu = np.random.default_rng(0).normal(VELA.nu + VELA.nudot * days * DAY + delta_nu, error)
    return Frequencies(EPOCH + days, nu, np.full(len(days), error))


def ten_years(seed: int, count: int = 2000) -> tuple[Arrivals, dict[str, float]]:
    """TOAs of four creeping glitches with red noise, and the true values by `history`'s names."""
    rng = np.random.default_rng(seed)
    days, onsets = (
        np.sort(rng.uniform(0, 3652, count)),
        900 * (np.arange(4) + rng.uniform(0.3, 0.6, 4)),
    )
    lags, traps = rng.uniform(4e-3, 8e-3, 4), rng.uniform(0.005, 0.015, 4)
    return _observed(rng, VELA, days, list(zip(onsets, lags, traps, strict=True)), 0.1)


def drawn(seed: int) -> tuple[Arrivals, dict[str, float]]:
    """400 TOAs of three glitches after an unseen one, in a random star whose crust suffices."""
    rng = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    star = VELA.replace(
        creep_inertia=log_uniform(3e-3, 1.2e-2),
        creep_days=log_uniform(10, 200),
        B_outer=log_uniform(2e-9, 2e-8),
        outer_radius=rng.uniform(0.85, 0.98),
    )
    room = reservoir(star) - star.creep_inertia
    onsets = 900 * (np.arange(-1, 3) + rng.uniform(0.3, 0.6, 4))
    glitches = [(day, log_uniform(4e-3, 1e-2), rng.uniform(0, room)) for day in onsets]
    days = np.sort(rng.uniform(0, 2800, 400))
    return _observed(rng, star, days, glitches, log_uniform(3e-3, 0.1))


def _observed(
    rng: np.random.Generator,
    star: Star,
    days: np.ndarray,
    glitches: Sequence[tuple[float, float, float]],
    red_turns: float,
) -> tuple[Arrivals, dict[str, float]]:
    turns = creeping(glitches, star).phase((days - glitches[0][0]) * DAY)
    if glitches[0][0] < 0:  # The timing model is fitted to the first TOAs
        turns -= np.polynomial.Polynomial.fit(days[:20], turns[:20], 1)(days)
    error = 1e-3 * np.exp(rng.normal(0, 0.4, len(days)))
    phase = rng.normal(red_noise(rng, days, red_turns, 5) - turns, error)
    toas = Injection(
        EPOCH + days, phase, error, np.zeros(len(days), bool), star.nu, 0, EPOCH, False
    )
    truth = {key: getattr(star, key) for key in ("creep_inertia", "creep_days", *ZONES)}
    for k, (_, lag, trap) in enumerate((glitch for glitch in glitches if glitch[0] > 0), 1):
        truth |= {f"crust_lag_{k}": lag, f"trap_inertia_{k}": trap}
    return arrivals(toas, star.nudot), truth
