"""A parameter's prior, which its range alone defines."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from glitchsim.parameters import InputError
from glitchsim.storage.stage import Array


@dataclass(frozen=True)
class Prior:
    """Log-uniform over a decade or more of either sign, and uniform over any other range."""

    low: float
    high: float

    @classmethod
    def of(cls, key: str, limits: tuple[float, float]) -> "Prior":
        """The prior of `key` from a user's (low, high)."""
        try:
            low, high = map(float, limits)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -1e100 < low < high < 1e100:
            raise InputError(
                f"The range of {key} should be two finite numbers, the lower first, "
                f"and not {limits!r}."
            )
        return cls(low, high)

    @property
    def is_log(self) -> bool:
        near, far = (self.low, self.high) if self.low > 0 else (-self.high, -self.low)
        # 10 * 3e-5 is above 3e-4 by round-off.
        return near > 0 and far >= 10 * near * (1 - 1e-12)

    @property
    def shape(self) -> str:
        return "log-uniform" if self.is_log else "uniform"

    def value(self, quantile: ArrayLike) -> Array:
        """The value that has this fraction of the prior below it."""
        quantile = np.asarray(quantile)
        if self.is_log:
            value = self.low * np.exp(quantile * math.log(self.high / self.low))
        else:
            value = self.low + quantile * (self.high - self.low)
        return np.minimum(value, self.high)

    def quantile(self, value: ArrayLike) -> Array:
        """The fraction of the prior below `value`."""
        value = np.asarray(value)
        if self.is_log:
            return np.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def __str__(self) -> str:
        return f"{self.shape} from {self.low:g} to {self.high:g}"


class LogPrior(Prior):
    """Log-uniform, however narrow."""

    @property
    def is_log(self) -> bool:
        return True


@dataclass(frozen=True)
class ShiftedPrior(Prior):
    """Log-uniform in the value plus a `shift`, so that it can start from zero."""

    shift: float
    shift_name: str

    @property
    def is_log(self) -> bool:
        return False

    @property
    def shape(self) -> str:
        return "shifted log-uniform"

    def value(self, quantile: ArrayLike) -> Array:
        grown = np.expm1(np.asarray(quantile) * self._log_ratio(self.high))
        return np.minimum(self.low + (self.low + self.shift) * grown, self.high)

    def quantile(self, value: ArrayLike) -> Array:
        return self._log_ratio(value) / self._log_ratio(self.high)

    def __str__(self) -> str:
        return f"from {self.low:g} to {self.high:g}, log-uniform once {self.shift_name} is added"

    def _log_ratio(self, value: ArrayLike) -> Array:
        return np.log1p((np.asarray(value) - self.low) / (self.low + self.shift))
