"""The parameters of a case."""

from .errors import InputError, RunError
from .files import load
from .model import Parameters

__all__ = ["InputError", "Parameters", "RunError", "load"]
