"""One likelihood's integral by any method, as jobs that can run on separate cores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias, cast, get_args

import numpy as np

from glitchsim.parameters import InputError
from glitchsim.storage.stage import Array

from .chains import Walks, chains, pooled
from .importance import importance
from .journal import Journal
from .peaks import Curvature, Peak
from .quadrature import quadrature
from .sampled import SAMPLES_PER_LIVE_POINT, LogLikelihood, Report, Sampled

if TYPE_CHECKING:
    from dynesty.results import Results

Sampler = Literal["quadrature", "importance", "nested"]
SAMPLERS: tuple[Sampler, ...] = get_args(Sampler)
LIVE_POINTS = 300
Run: TypeAlias = "Sampled | Results | Walks"


def usual_sampler(dimensions: int) -> Sampler:
    return "quadrature" if dimensions <= 2 else "nested"


@dataclass(frozen=True)
class Integral:
    """A likelihood over the unit cube, and how to integrate it.

    Attributes
    ----------
    live_points
        The effort: nested sampling's live points, or the effective samples of the other methods.
    journals
        A folder in which to keep the likelihood's values, so as to carry on if interrupted.
    curvature
        If the likelihood is of least squares, this lets importance sampling follow thin ridges.
    starts
        Points from which it looks for peaks, if few draws from the prior would lead to one.
    peaks
        Where Markov chains start. They need the `curvature` too.
    """

    log_likelihood: LogLikelihood
    dimensions: int
    sampler: Sampler | Literal["chains"]
    live_points: int = LIVE_POINTS
    seed: tuple[int, ...] = (0,)
    journals: Path | None = None
    curvature: Curvature | None = None
    starts: Array | None = None
    peaks: Sequence[Peak] = ()

    def __post_init__(self) -> None:
        if self.sampler == "quadrature" and self.dimensions > 2:
            raise InputError(
                f"Quadrature takes two parameters besides the size, and {self.dimensions} are "
                "free. Free fewer, or leave out `sampler`."
            )

    @property
    def runs(self) -> int:
        """How many independent calls of `run` it takes."""
        return 2 if self.sampler in ("nested", "chains") and self.dimensions else 1

    def run(self, index: int, report: Report = lambda fraction: None) -> Run:
        if not self.dimensions:
            points = np.empty((SAMPLES_PER_LIVE_POINT * self.live_points, 0))
            return Sampled(points, self.log_likelihood(points[0]), 0.0, [])
        if not self.journals:
            return self._run(self.log_likelihood, index, report)
        options = self.sampler, self.live_points, self.seed, index
        journal = Journal(self.log_likelihood, self.dimensions, self.journals, options)
        try:
            return self._run(journal, index, report)
        finally:
            journal.save()

    def _run(self, function: LogLikelihood, index: int, report: Report) -> Run:
        random = np.random.default_rng([*self.seed, index])
        if self.sampler == "nested":
            from .nested import run  # dynesty is slow to import

            return run(function, self.dimensions, self.live_points // self.runs, random, report)
        if self.sampler == "chains":
            assert self.curvature
            return chains(function, self.peaks, self.curvature, self.live_points, random, report)
        calls = count()

        def counted(point: Array) -> float:
            next(calls)
            return function(point)

        arguments = counted, self.dimensions, self.live_points, random, report
        if self.sampler == "quadrature":
            return replace(quadrature(*arguments), calls=next(calls))
        return replace(importance(*arguments, self.curvature, self.starts), calls=next(calls))

    def merged(self, runs: list[Run]) -> Sampled:
        """The result, from those of all the runs."""
        if self.runs == 1:
            return cast(Sampled, runs[0])
        random = np.random.default_rng([*self.seed, self.runs])
        if self.sampler == "chains":
            return pooled(cast(list[Walks], runs), self.live_points, random)
        from .nested import merged

        return merged(runs, random)

    def result(self, report: Report = lambda fraction: None) -> Sampled:
        """Do all the runs here."""
        return self.merged([self.run(index, report) for index in range(self.runs)])
