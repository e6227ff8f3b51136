"""Fits, estimates and figures."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .recovery import fit_recovery

# Imported on first use: lmfit and matplotlib take a second each to load.
_MODULES = {
    "fit_recovery": "recovery",
}

__all__ = ["fit_recovery"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
