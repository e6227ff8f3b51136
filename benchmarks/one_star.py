"""How long `history --type creep` takes on ten years of TOAs, and whether it finds the star."""

import time
from functools import partial

import cyclopts
import pandas as pd

from glitchsim.problems.running.pool import share_out
from glitchsim.workflows import history
from tests.simulated_stars import drawn, ten_years

TARGET_SECONDS = 300

app = cyclopts.App(help=__doc__)


@app.command
def speed(seed: int = 0) -> None:
    """Fit one creeping star to 2,000 TOAs with four glitches and red noise, on two cores."""
    toas, truth = ten_years(seed)
    began = time.perf_counter()
    found = history(toas, types=["creep"], cores=2)
    taken = time.perf_counter() - began
    print(found)
    print("The truth:", ", ".join(f"{key} {value:.3g}" for key, value in truth.items()))
    verdict = "met" if taken <= TARGET_SECONDS else "MISSED"
    print(f"history with creep, 2,000 TOAs: {taken:.0f} s; target {TARGET_SECONDS}: {verdict}")


@app.command
def coverage(trials: int = 12, seed: int = 0) -> None:
    """How often the printed intervals and limits hold the truth, at 120 live points.

    Parameters
    ----------
    trials, seed
        The number of pulsars, and the seed of the first.
    """
    rows = []
    for _, own in share_out([partial(_trial, k) for k in range(seed, seed + trials)]):
        rows += own
    table = pd.DataFrame(rows)
    known = table[~table.verdict.isin(["unknown", "unconstrained"])]
    for name, part in (
        ("With any reservoir", known[~known.within_crust]),
        ("Within the crust, where that was fitted too", known[known.within_crust]),
        ("With no warning of a lost recovery", known[~known.within_crust & ~known.is_warned]),
        ("The fit with the higher evidence", known[known.is_best]),
    ):
        if part.empty:
            continue
        print(f"{name}: {part.inside.mean():.0%} of {len(part)}, in {part.seed.nunique()} stars")
        print(part.groupby("key").inside.agg(["sum", "size"]).to_string(header=False))
    unknown = table[table.verdict == "unknown"]
    print(f"Stars with a fit that did not converge: {unknown.seed.nunique()}")


def _trial(seed: int) -> list[dict[str, object]]:
    toas, truth = drawn(seed)
    found = history(toas, types=["creep"], live_points=120, cores=1)
    if len(found.glitches) != 3 or not found.one_star:
        print(f"Star {seed}: {len(found.glitches)} glitches were found, of 3.", flush=True)
        return []
    fits = [found.one_star.models["creep"], *found.one_star.within_crust.values()]
    rows: list[dict[str, object]] = []
    lines = [f"Star {seed}: ln Z {' and '.join(f'{fit.log_evidence:.1f}' for fit in fits)}"]
    for key, value in truth.items():
        estimates = [fit.parameters[key] for fit in fits]
        lines.append(f"  {key:<16}{value:<10.4g}" + "".join(f"{e!s:<40}" for e in estimates))
        rows += [
            {
                "seed": seed,
                "key": key.rstrip("_123"),
                "within_crust": fit is not fits[0],
                "is_best": fit is max(fits, key=lambda one: one.log_evidence),
                "is_warned": any("recovery may have been lost" in line for line in found.warnings),
                "verdict": estimate.verdict,
                "inside": (estimate.low < value or estimate.verdict == "upper limit")
                and (value < estimate.high or estimate.verdict == "lower limit"),
            }
            for fit, estimate in zip(fits, estimates, strict=True)
        ]
    print(*lines, *found.one_star.conclusions, *found.warnings, sep="\n", flush=True)
    return rows


if __name__ == "__main__":
    app()
