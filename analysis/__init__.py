"""Fits, estimates and figures."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .catalogue import read_catalogue
    from .fit_plots import draw_observed
    from .frequencies import Frequencies, read_frequencies
    from .observed import fit_observed
    from .physical import in_physical_units
    from .plots import plot_run
    from .population import draw_population
    from .recovery import fit_recovery
    from .timing_model import read_par, write_par

# Imported on first use: lmfit and matplotlib take a second each to load.
_MODULES = {
    "Frequencies": "frequencies",
    "draw_observed": "fit_plots",
    "draw_population": "population",
    "fit_observed": "observed",
    "fit_recovery": "recovery",
    "in_physical_units": "physical",
    "plot_run": "plots",
    "read_catalogue": "catalogue",
    "read_frequencies": "frequencies",
    "read_par": "timing_model",
    "write_par": "timing_model",
}

__all__ = [
    "Frequencies",
    "draw_observed",
    "draw_population",
    "fit_observed",
    "fit_recovery",
    "in_physical_units",
    "plot_run",
    "read_catalogue",
    "read_frequencies",
    "read_par",
    "write_par",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
