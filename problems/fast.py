"""The fast stepper: SBDF3 for a batch of axisymmetric runs, as a short list of matrix products."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial

import numpy as np

from glitchsim.parameters import Parameters
from glitchsim.storage.stage import Array, State

from .coefficients import coefficients
from .grid import DEALIAS, grid_of
from .plan import PARITY, REFERENCE_RATE, Plan, columns
from .pointwise import bind, interpret

_SOLVE_MEMORY = 2**27  # Bytes of implicit solves to keep, each for one step size


@cache
def sbdf_weights(steps: tuple[float, ...]) -> tuple[float, Array]:
    """SBDF for the latest `steps`, newest first, and of the order that they allow.

    Returns a, and the weights [age, (X, F)] of the past in (aM + L) X = Σ weight × (M X, F).
    """
    times = -np.cumsum([0.0, *steps]) / steps[0]
    derivative = np.linalg.inv(np.vander(times, increasing=True))[1] / steps[0]
    extrapolation = np.linalg.inv(np.vander(times[1:], increasing=True))[0]
    return derivative[0], np.c_[-derivative[1:], extrapolation]


class FastStepper:
    """Steps together any runs that share a plan and take the same steps."""

    name = "fast"
    largest_batch = 16

    def __init__(self, p: Parameters, plan: Plan) -> None:
        self.plan, self.grid, self.fine = plan, grid_of(p), grid_of(p, DEALIAS)
        self.columns = columns(p)
        self._blocks = _diagonal_blocks(plan.resolvent, list(self.columns.values()))
        size = sum(plan.resolvent[:, block, block].nbytes for block in self._blocks)
        self._solve = lru_cache(max(1, _SOLVE_MEMORY // size))(self._build_solve)
        self._filter = lru_cache(8)(self._build_filter)

    def start(
        self,
        parameters: Sequence[Parameters],
        histories: Sequence[Sequence[State]],
        steps: Sequence[float],
        t: float,
    ) -> None:
        """Take up runs at time `t`, from their last states and the steps between them."""
        self._allocate(parameters)
        self._count, self._steps = 0, tuple[float, ...]()
        self._schedule = lru_cache(3)(self._build_schedule)
        for age, dt in enumerate([*steps, None]):
            for run, history in enumerate(histories):
                self._set(run, history[age])
            if dt:
                self.advance(dt, 1)

    def advance(self, dt: float, count: int) -> None:
        for _ in range(count):
            self._steps = (dt, *self._steps[:2])
            for operation in self._schedule(self._steps, self._count % 3):
                operation()
            self._count += 1

    def measure(self) -> Array:
        return self._X[0] @ self.plan.measures

    def flow(self) -> Array:
        """vp, vn and ω on the fine grid's north, indexed [run, field, component, phi, theta, r]."""
        for operation in self._to_grid:
            operation()
        values = np.empty((9, *self._inputs.shape[1:]))
        interpret(self.plan.flow, self._inputs, values)
        return np.moveaxis(values.reshape(3, 3, 1, *values.shape[1:]), -2, 0)

    def state(self, run: int, age: int = 0) -> State:
        """A run's state `age` steps ago."""
        X = (self._past[(self._count - age) % 3, 0] if age else self._X)[:, run]
        vp, vn = (
            np.array([[self._harmonics(c) @ X[:, self.columns[name, c]]] for c in range(3)])
            for name in ("vp", "vn")
        )
        spins = {}
        for wall in self.grid.radii:
            W = self._harmonics(0) @ X[:, self.columns[wall, 0]]
            spins[wall] = self.grid.spin(np.array([[W], [0 * W]]), wall)
        return State(vp, vn, spins)

    def products(self) -> list[Callable]:
        """The bare matrix products of the last step."""
        operations = self._schedule(self._steps, self._count % 3)
        return [call for call in operations if getattr(call, "func", None) in (np.matmul, np.dot)]

    def _harmonics(self, component: int) -> Array:
        present = self.grid.harmonics[component, :, PARITY[component] :: 2]
        padded = np.zeros((len(present), len(self._X)))
        padded[:, : present.shape[1]] = present
        return padded

    def _set(self, run: int, state: State) -> None:
        values = {wall: self.grid.wall_velocity(spin, wall) for wall, spin in state.spins.items()}
        values |= {"vp": state.vp, "vn": state.vn}
        for (name, component), place in self.columns.items():
            project = self._harmonics(component).T * self.grid.theta_weights
            self._X[:, run, place] = project @ values[name][component, 0]

    def _allocate(self, parameters: Sequence[Parameters]) -> None:
        """Make the arrays for a batch, and bind the explicit half of a step to them."""
        plan, runs, n_r = self.plan, len(parameters), len(self.fine.r)
        pairs, width, _ = plan.resolvent.shape
        n_theta = plan.constants.shape[1]
        self._now = np.zeros((2, pairs, runs, width))
        self._X, F = self._now
        self._past = np.zeros((3, *self._now.shape))
        self._sum = np.zeros_like(self._X)
        self._N_ext = np.array([[1, p.N_ext] for p in parameters])

        values = [coefficients(p, self.fine.r) for p in parameters]
        rows: list = [0.0] * len(plan.to_grid) + list(plan.constants[:, :, None])
        rows += [[run[name] for run in values] for name in plan.coefficients]
        self._inputs = np.array([np.broadcast_to(row, (n_theta, runs, n_r)) for row in rows])
        self._forces = np.zeros((len(plan.forces.outputs), n_theta, runs, n_r))
        amplitudes = np.zeros((pairs, runs, n_r))
        flat = amplitudes.reshape(pairs, -1)

        def radial(source: Array, matrix: Array, target: Array) -> Callable:
            if matrix.ndim == 2:  # One product for all degrees and runs
                source, target = (a.reshape(pairs * runs, -1, copy=False) for a in (source, target))
            return partial(np.matmul, source, matrix, target)

        self._to_grid: list[Callable] = []
        for term in plan.to_grid:
            self._to_grid += [
                radial(self._X[:, :, term.start : term.stop], term.radial, amplitudes),
                partial(np.dot, term.angular, flat, self._inputs[term.row].reshape(n_theta, -1)),
            ]
        self._explicit = self._to_grid.copy()
        self._explicit.append(bind(plan.forces, self._inputs, self._forces))
        filled = set()
        for term in plan.from_grid:
            force, target = self._forces[term.row], F[:, :, term.start : term.stop]
            self._explicit.append(partial(np.dot, term.angular, force.reshape(n_theta, -1), flat))
            if term.start in filled:
                extra = np.zeros_like(target)
                self._explicit.append(radial(amplitudes, term.radial, extra))
                self._explicit.append(partial(np.add, target, extra, target))
            else:
                self._explicit.append(radial(amplitudes, term.radial, target))
            filled.add(term.start)

    def _build_schedule(self, steps: tuple[float, ...], slot: int) -> list[Callable]:
        """Every operation of a step, which overwrites the oldest entry of the past, `slot`."""
        rate, by_age = sbdf_weights(steps)
        weights = np.zeros((3, 2))
        weights[(slot - np.arange(len(by_age))) % 3] = by_age
        solves, forcing = self._solve(rate, steps[0])
        forced = self._X[: len(forcing)]
        return [
            *self._explicit,
            partial(np.copyto, self._past[slot], self._now),
            partial(np.dot, weights.ravel(), self._past.reshape(6, -1), self._sum.reshape(-1)),
            *(
                partial(np.matmul, self._sum[:, :, block], solve, self._X[:, :, block])
                for block, solve in zip(self._blocks, solves, strict=True)
            ),
            partial(np.add, forced, self._N_ext @ forcing, forced),
        ]

    def _build_solve(self, rate: float, dt: float) -> tuple[list[Array], Array]:
        """The implicit solve followed by the filter, transposed, and its steady part.

        With S(a) = (aM + L)⁻¹M, any other step size follows from S(a + δ) = (1 + δ S(a))⁻¹ S(a).
        """
        solves, forcing = [], []
        for block, decay in zip(self._blocks, self._filter(dt), strict=True):
            S = self.plan.resolvent[:, block, block]
            shifted = np.eye(S.shape[1]) + (rate - REFERENCE_RATE) * S
            both = decay @ np.linalg.solve(shifted, np.dstack([S, self.plan.forcing[:, block]]))
            solves.append(np.ascontiguousarray(both[:, :, :-2].transpose(0, 2, 1)))
            forcing.append(both[:, :, -2:].transpose(0, 2, 1))
        steady = np.dstack(forcing)
        return solves, steady if steady[1:].any() else steady[:1]

    def _build_filter(self, dt: float) -> list[Array]:
        return [_exponential(-dt * self.plan.damping[:, block, block]) for block in self._blocks]


def _exponential(matrices: Array) -> Array:
    if not matrices.any():
        return np.eye(matrices.shape[1])
    from scipy.linalg import expm

    return expm(matrices)


def _diagonal_blocks(matrices: Array, places: list[slice]) -> list[slice]:
    """The runs of columns that no matrix in the stack couples to any other."""
    coupling = abs(matrices).max(0)
    coupling = np.maximum(coupling, coupling.T) > 1e-13 * coupling.max()
    stops = [place.stop for place in places if not coupling[: place.stop, place.stop :].any()]
    return [slice(start, stop) for start, stop in zip([0, *stops], stops, strict=False)]
