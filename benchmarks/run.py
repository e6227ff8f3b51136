"""`make bench`: the fast stepper against stock Dedalus, as ratios within one run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import cyclopts
from rich.console import Console
from rich.table import Table

GRIDS = ((32, 16), (48, 24), (96, 48))
LARGEST_GRID = (152, 76)  # Ten times the default's modes
THREE_D = {"n_phi": 92, "n_theta": 48, "n_r": 48}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
AS_ROOT = dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1")


def measure(kind: str, cache: str, ranks: int = 1, **case: Any) -> dict[str, float]:
    print(f"Measuring {kind} at {case}", file=sys.stderr)
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "benchmarks.measure", kind, json.dumps(case)]
    environment = os.environ | ONE_THREAD | AS_ROOT | {"GLITCHSIM_CACHE": cache}
    began = time.time()
    found = json.loads(subprocess.check_output(command, env=environment))
    return found | {"setup": found.get("first_step_at", began) - began}


def show(title: str, columns: dict[str, dict[str, float]]) -> None:
    table = Table("", *columns, title=title, box=None)
    for row in next(iter(columns.values())):
        values = (column.get(row) for column in columns.values())
        table.add_row(
            row, *("–" if value is None else f"{float(f'{value:.3g}'):g}" for value in values)
        )
    Console().print(table)


def compare(cache: str, n_theta: int, n_r: int, with_stock: bool = True) -> dict[str, float]:
    cold, warm = (measure("fast", cache, n_theta=n_theta, n_r=n_r) for _ in range(2))
    rows = {
        "Fast: set-up (s)": cold["setup"],
        "Fast: set-up, matrices cached (s)": warm["setup"],
        "Fast: step (ms)": 1e3 * warm["step"],
        "Fast: step per run, 16 at once (ms)": 1e3 * warm["batched"],
        "Floor: the bare matrix products (ms)": 1e3 * warm["floor"],
        "Fast: peak memory (MB)": cold["memory"],
        "Fast: peak memory, matrices cached (MB)": warm["memory"],
        "Fast step / floor": warm["step"] / warm["floor"],
    }
    if not with_stock:
        return rows
    stock = measure("stock", cache, n_theta=n_theta, n_r=n_r)
    return rows | {
        "Stock: set-up (s)": stock["setup"],
        "Stock: step (ms)": 1e3 * stock["step"],
        "Stock: peak memory (MB)": stock["memory"],
        "Stock / fast: set-up": stock["setup"] / cold["setup"],
        "Stock / fast: step": stock["step"] / warm["step"],
        "Stock / fast: step, 16 at once": stock["step"] / warm["batched"],
        "Stock / fast: peak memory": stock["memory"] / cold["memory"],
    }


def main(*, scaling: bool = False, ranks: bool = False) -> None:
    """Time both steppers on three grids.

    Parameters
    ----------
    scaling
        Also try ten times the modes, and ten times the duration.
    ranks
        Also time a 3-D step on one MPI rank and on two.
    """
    with tempfile.TemporaryDirectory() as cache:
        columns = {"{}×{}".format(*grid): compare(cache, *grid) for grid in GRIDS}
        if scaling:
            columns["{}×{}".format(*LARGEST_GRID)] = compare(cache, *LARGEST_GRID, with_stock=False)
        show("One core", columns)
        if scaling:
            # A tenth of the usual torque, so that the long run keeps the same step
            runs = {
                f"t = {t}": measure("stage", cache, t_glitch=t, N_ext=-1e-3) for t in (500, 5000)
            }
            rows = {"Time (s)": "seconds", "Steps": "steps", "Peak memory (MB)": "memory"}
            show(
                "A whole spin-down",
                {t: {r: run[k] for r, k in rows.items()} for t, run in runs.items()},
            )
        if ranks:
            one, two = (measure("three_d", cache, count, **THREE_D)["step"] for count in (1, 2))
            steps = {"One rank (ms)": 1e3 * one, "Two ranks (ms)": 1e3 * two, "Speed-up": one / two}
            show("A 3-D step", {"×".join(map(str, THREE_D.values())): steps})


if __name__ == "__main__":
    cyclopts.run(main)
