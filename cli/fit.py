"""`glitchsim fit`: the recovery of a simulated residual or of a measured spin frequency."""

import logging
from typing import Any

from glitchsim.analysis.fit_table import recovery_table

from .terminal import out

log = logging.getLogger("glitchsim")


def print_fit(fit: dict[str, Any], healing: float | None) -> None:
    """Print the table of a summary's `fit`, then its warnings and notes."""
    out.print(recovery_table(fit, healing))
    log_remarks(fit)


def log_remarks(fit: dict[str, Any]) -> None:
    """Send a fit's warnings and notes to standard error, as is wanted with `--json` too."""
    for warning in fit["warnings"]:
        log.warning("%s", warning)
    for note in fit["notes"]:
        log.info("Note: %s", note)
