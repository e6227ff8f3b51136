"""Reads the fast stepper's matrices off the symbolic problem."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from glitchsim.parameters import Parameters
from glitchsim.storage.stage import Array, State

from .grid import DEALIAS, grid_of
from .measurements import measure
from .plan import PARITY, REFERENCE_RATE, Plan, Transform, UnsupportedError, columns
from .shortcuts import shortcuts
from .stock import StockStepper
from .tracing import Tracer

_NEGLIGIBLE = 1e-10  # Relative size below which a block of a matrix is round-off


def compile_plan(stock: StockStepper) -> Plan:
    """The plan that takes the same step as `stock`."""
    with shortcuts():
        return _Compiler(stock).plan()


class _Compiler:
    """At m = 0 every linear operator acts on each degree ℓ alone, so each is a list of matrices.

    They act on Dedalus's coefficients at one ℓ ("modes"), on amplitudes of the grid's harmonics at
    the radial points, or on the columns of the state.
    """

    def __init__(self, stock: StockStepper) -> None:
        self.p: Parameters = stock.p
        self.star, self.solver, self.rates = stock.star, stock.solver, stock.damping
        self.grid, self.fine = grid_of(self.p), grid_of(self.p, DEALIAS)
        self.subproblems = sorted(self.solver.subproblems, key=lambda s: s.group[1])
        self.columns = columns(self.p)
        self.width = max(place.stop for place in self.columns.values())
        self.pairs = self.grid.n_ell // 2 + 1
        self.north = slice(len(self.fine.theta) // 2, None)
        self.synthesis = cache(self._synthesis)

        # For each field and degree, its modes from the state's columns, and the way back
        self.to_modes, self.from_modes = {}, {}
        maps: dict[Any, tuple] = {}
        for name, field in self.star.fields.items():
            if field.domain not in maps:
                maps[field.domain] = self._state_maps(name, field)
            to_modes, from_modes = maps[field.domain]
            components = range(3 if name in ("vp", "vn") else 1)
            where = np.r_[tuple(self.columns[name, component] for component in components)]
            self.to_modes[field] = np.zeros((*to_modes.shape[:2], self.width))
            self.to_modes[field][:, :, where] = to_modes
            self.from_modes[field] = np.zeros((len(to_modes), self.width, to_modes.shape[1]))
            self.from_modes[field][:, where] = from_modes

    def plan(self) -> Plan:
        problem, coefficients = self.star.problem, self.star.geometry.coefficients
        for equation in problem.equations:
            if equation["LHS"].has(*coefficients.values()):
                raise UnsupportedError(f"{', '.join(coefficients)} must be on right-hand sides")
        explicit = [eq for eq in problem.equations if eq["F"].has(*problem.variables, problem.time)]
        for equation in explicit:
            if len(equation["tensorsig"]) != 1 or equation["domain"].dim != 3:
                raise UnsupportedError(f"{equation['RHS']} is outside the momentum equations")

        tracer = Tracer(self.star)
        forces = [tracer.trace(equation["F"]) for equation in explicit]
        watched = (self.star.fields["vp"], self.star.fields["vn"], self.star.vorticity)
        flow = [tracer.trace(expression) for expression in watched]

        rows: dict[tuple[int, int], list[int]] = {}
        to_grid: list[Transform] = []
        constants: list[Array] = []
        for index, leaf in enumerate(tracer.leaves):
            if leaf.has(*problem.variables):
                for component, terms in enumerate(self._to_grid(leaf)):
                    rows[index, component] = list(range(len(to_grid), len(to_grid) + len(terms)))
                    for place, radial, angular in terms:
                        row = len(to_grid)
                        to_grid.append(Transform(place.start, place.stop, row, radial, angular))
        for index, leaf in enumerate(tracer.leaves):
            if not leaf.has(*problem.variables, *coefficients.values()):
                for component, values in enumerate(self._constant(leaf)):
                    rows[index, component] = [len(to_grid) + len(constants)] * int(values.any())
                    constants += [values] * int(values.any())
        names = []
        for name, field in coefficients.items():
            for index in (i for i, leaf in enumerate(tracer.leaves) if leaf is field):
                rows[index, 0] = [len(to_grid) + len(constants) + len(names)]
                names.append(name)

        resolvent, forcing, from_grid = self._implicit(explicit)
        vn = self.star.fields["vn"]
        rates = np.broadcast_to(self.rates, vn["c"].shape)
        damping = self.from_modes[vn] @ (_by_degree(rates)[:, :, None] * self.to_modes[vn])
        return Plan(
            to_grid=to_grid,
            constants=np.array(constants),
            coefficients=names,
            forces=tracer.program(forces, rows),
            flow=tracer.program(flow, rows),
            from_grid=from_grid,
            resolvent=resolvent,
            forcing=forcing,
            damping=self._paired(damping).sum(0),
            measures=self._measures(),
        )

    def _blank(self, domain: Any, tensorsig: tuple) -> Any:
        return self.star.geometry.dist.Field(bases=domain.bases, tensorsig=tensorsig)

    def _synthesis(self, domain: Any, tensorsig: tuple, scale: float) -> Array:
        """Amplitudes from modes, [ℓ, component, r, mode]. One probe serves every ℓ at once."""
        grid, field = grid_of(self.p, scale), self._blank(domain, tensorsig)
        harmonics = grid.harmonics[: tensorsig[0].dim] if tensorsig else grid.harmonics[2:]
        project = (harmonics * grid.theta_weights[:, None]).transpose(0, 2, 1)
        field.preset_scales((1, scale, scale))
        field["g"] = np.random.default_rng(0).normal(size=field["g"].shape)
        shape, n_r = field["c"].shape, field["g"].shape[-1]
        in_use = abs(_by_degree(field["c"])).max(0) > _NEGLIGIBLE  # Half the slots, at m = 0
        matrices = np.zeros((grid.n_ell, len(harmonics), n_r, len(in_use)))
        for mode in np.flatnonzero(in_use):
            *slot, n = np.unravel_index(mode, shape[:-2] + shape[-1:])
            field["c"] = 0
            field["c"][*slot, :, n] = field.valid_modes[*slot, :, n]
            matrices[..., mode] = (project @ field["g"].reshape(len(harmonics), -1, n_r)).swapaxes(
                0, 1
            )
        return matrices

    def _analysis(self, domain: Any, tensorsig: tuple) -> Array:
        """Modes from amplitudes on the fine grid, [ℓ, mode, component, r]."""
        field = self._blank(domain, tensorsig)
        field.preset_scales(domain.dealias)
        probes = []
        for component, r in np.ndindex(3, len(self.fine.r)):
            field["g"] = 0
            harmonics = self.fine.harmonics[component]
            field["g"][component, 0, :, r] = harmonics[:, PARITY[component] :: 2].sum(1)
            probes.append(_by_degree(field["c"]).copy())
        matrices = np.stack(probes, axis=-1).reshape(self.grid.n_ell, -1, 3, len(self.fine.r))
        return matrices * self._symmetric()[:, None, :, None]

    def _symmetric(self) -> Array:
        """Whether a velocity has each [ℓ, component]."""
        return (np.arange(self.grid.n_ell)[:, None] % 2 == PARITY).astype(float)

    def _state_maps(self, name: str, field: Any) -> tuple[Array, Array]:
        amplitudes = self.synthesis(field.domain, field.tensorsig, 1)
        if name in ("vp", "vn"):
            amplitudes = amplitudes * self._symmetric()[:, :, None, None]
        else:  # A wall has only its spin, which is the amplitude of degree 1
            amplitudes = amplitudes[:, :1] * (np.arange(len(amplitudes)) == 1)[:, None, None, None]
        from_modes = amplitudes.reshape(len(amplitudes), -1, amplitudes.shape[-1])
        return np.array([_pseudoinverse(matrix) for matrix in from_modes]), from_modes

    def _operator(self, expression: Any, ell: int) -> Array:
        """The modes of a linear expression from the state's columns."""
        fields = list(self.to_modes)
        blocks = expression.expression_matrices(self.subproblems[ell], fields)
        size = 2 * math.prod(axis.dim for axis in expression.tensorsig)
        size *= self.p.n_r if expression.domain.dim == 3 else 1
        modes = np.zeros((size, self.width))
        for field, block in blocks.items():
            modes[self._held(expression, ell)] += (
                block @ self.to_modes[field][ell, self._held(field, ell)]
            )
        return modes

    def _held(self, field: Any, ell: int) -> Any:
        """The modes that Dedalus's matrices hold at one ℓ. A ball has fewer as ℓ grows."""
        if not self.star.geometry.is_ball or field.domain.dim < 3:
            return slice(None)
        return np.tile(np.arange(self.p.n_r) >= ell // 2, 2 * 3 ** len(field.tensorsig))

    def _to_grid(self, leaf: Any) -> list[list[tuple[slice, Array, Array]]]:
        """For each component of a linear expression, the terms that sum to it on the fine grid."""
        if leaf.domain.dim != 3:
            raise UnsupportedError(f"{leaf} does not fill the fluid")
        synthesis = self.synthesis(leaf.domain, leaf.tensorsig, DEALIAS)
        maps = self._paired(
            [synthesis[ell] @ self._operator(leaf, ell) for ell in range(len(synthesis))]
        )
        harmonics = self._paired(self.fine.harmonics[:, self.north].transpose(2, 0, 1))
        harmonics = harmonics if leaf.tensorsig else harmonics[:, :, 2:]
        size = abs(maps).max()
        terms: list[list] = [[] for _ in range(maps.shape[2])]
        for (_, source), place in self.columns.items():
            for component, found in enumerate(terms):
                block = maps[PARITY[source], :, component, :, place]
                if abs(block).max() > _NEGLIGIBLE * size:
                    factors, radial = _shared(block.transpose(0, 2, 1))
                    found.append(
                        (place, radial, harmonics[PARITY[source], :, component].T * factors)
                    )
        return terms

    def _constant(self, leaf: Any) -> Array:
        field = leaf.evaluate().copy()
        field.change_scales((1, DEALIAS, DEALIAS))
        shape = (3 if leaf.tensorsig else 1, *self.fine.shape)
        values = np.broadcast_to(field["g"], shape)[:, 0, self.north]
        negligible = abs(values).max((1, 2), keepdims=True) <= 1e-14 * abs(values).max()
        return np.where(negligible, 0, values)

    def _implicit(self, explicit: list[dict]) -> tuple[Array, Array, list[Transform]]:
        """The implicit solve, its response to steady forcing, and the way back from the grid."""
        problem, N_ext = self.star.problem, self.star.geometry.coefficients["N_ext"]
        steady = []
        for N_ext["g"] in (0, 1):
            steady.append(
                {
                    id(eq): _by_degree(eq["F"].evaluate()["c"]).copy()
                    for eq in problem.equations
                    if eq["F"].has(N_ext) or eq["RHS"] != 0
                    if not any(eq is other for other in explicit)
                }
            )
        analyses = {eq["domain"]: eq["tensorsig"] for eq in explicit}
        analyses = {domain: self._analysis(domain, sig) for domain, sig in analyses.items()}
        n_forces = 3 * len(self.fine.r)
        fluid = np.r_[tuple(at for (name, _), at in self.columns.items() if name in ("vp", "vn"))]

        resolvent, forcing, back = [], [], []
        for ell, subproblem in enumerate(self.subproblems):
            sizes = [subproblem.field_size(variable) for variable in problem.variables]
            to_modes, from_modes = (
                np.zeros((sum(sizes), self.width)),
                np.zeros((self.width, sum(sizes))),
            )
            for variable, place in zip(problem.variables, _places(sizes), strict=True):
                if variable in self.to_modes:
                    to_modes[place] = self.to_modes[variable][ell][self._held(variable, ell)]
                    from_modes[:, place] = self.from_modes[variable][ell][
                        :, self._held(variable, ell)
                    ]

            sizes = [subproblem.field_size(eq["eqn"]) for eq in problem.equations]
            sources = np.zeros((sum(sizes), 2 + n_forces * len(explicit)))
            force = 2
            for eq, place in zip(problem.equations, _places(sizes), strict=True):
                held = self._held(eq["eqn"], ell)
                if any(eq is other for other in explicit):
                    analysis = analyses[eq["domain"]][ell].reshape(-1, n_forces)
                    sources[place, force : force + n_forces] = analysis[held]
                    force += n_forces
                elif id(eq) in steady[0] and place.stop > place.start:
                    off, on = (values[id(eq)][ell, held] for values in steady)
                    sources[place, 0], sources[place, 1] = off, on - off
            sources = subproblem.pre_left @ sources

            mass = subproblem.M_min @ (subproblem.pre_right_pinv @ to_modes)
            solver = splu(sparse.csc_matrix(REFERENCE_RATE * subproblem.M_min + subproblem.L_min))
            solved = from_modes @ (subproblem.pre_right @ solver.solve(np.c_[mass, sources[:, :2]]))
            resolvent.append(solved[:, :-2])
            forcing.append(solved[:, -2:])
            back.append(np.zeros((self.width, sources.shape[1] - 2)))
            back[-1][fluid] = _pseudoinverse(mass[:, fluid]) @ sources[:, 2:]

        return self._paired(resolvent).sum(0), self._paired(forcing).sum(0), self._from_grid(back)

    def _from_grid(self, back: list[Array]) -> list[Transform]:
        maps = self._paired(back).reshape(2, self.pairs, self.width, -1, len(self.fine.r))
        weights = 2 * self.fine.theta_weights[self.north]
        weights[0] /= 1 + len(self.fine.theta) % 2  # A point on the equator has no mirror image
        harmonics = self._paired(self.fine.harmonics[:, self.north].transpose(2, 0, 1)) * weights
        transforms, size = [], abs(maps).max()
        for place in self.columns.values():
            for row in range(maps.shape[3]):
                parity = PARITY[row % 3]
                block = maps[parity, :, place, row]
                if abs(block).max() > _NEGLIGIBLE * size:
                    factors, radial = _shared(block.transpose(0, 2, 1))
                    angular = harmonics[parity, :, row % 3] * factors[:, None]
                    transforms.append(Transform(place.start, place.stop, row, radial, angular))
        return transforms

    def _measures(self) -> Array:
        """Spins, torques and angular momentum all lie in the azimuthal flow of degree 1."""

        def on_grid(expression: Any) -> Array:
            synthesis = self.synthesis(expression.domain, expression.tensorsig, 1)[1]
            amplitudes = synthesis @ self._operator(expression, 1)
            harmonics = self.grid.harmonics[: len(amplitudes), :, 1]
            return np.einsum("ct,crk->kctr", harmonics, amplitudes)[:, :, None]

        fields = {name: on_grid(field) for name, field in self.star.fields.items()}
        torques = {wall: on_grid(torque) for wall, torque in self.star.torques.items()}
        rows = []
        for k in range(self.width):
            spins, N = ({w: self.grid.spin(v[w][k], w) for w in torques} for v in (fields, torques))
            rows.append(measure(self.p, State(fields["vp"][k], fields["vn"][k], spins), N))
        return np.array(rows)

    def _paired(self, by_degree: Any) -> Array:
        """An array indexed by ℓ as one indexed [parity, pair], padded with zeros."""
        by_degree = np.asarray(by_degree)
        padded = np.zeros((2 * self.pairs, *by_degree.shape[1:]))
        padded[: len(by_degree)] = by_degree
        return np.array([padded[0::2], padded[1::2]])


def _by_degree(coefficients: Array) -> Array:
    """A field's coefficients as [ℓ, mode], in the order that Dedalus's matrices use."""
    return np.moveaxis(coefficients, -2, 0).reshape(coefficients.shape[-2], -1)


def _places(sizes: list[int]) -> list[slice]:
    return [slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes), strict=True)]


def _pseudoinverse(matrix: Array) -> Array:
    """The pseudoinverse, found without the rows and columns that hold only round-off."""
    present = abs(matrix) > 1e-13 * abs(matrix).max()
    rows, cols = np.flatnonzero(present.any(1)), np.flatnonzero(present.any(0))
    inverse = np.zeros(matrix.shape[::-1])
    inverse[np.ix_(cols, rows)] = np.linalg.pinv(matrix[np.ix_(rows, cols)], rtol=1e-12)
    return inverse


def _shared(stack: Array) -> tuple[Array, Array]:
    """A stack of matrices as factors times one matrix if it is that, or else as ones times itself."""
    flat = stack.reshape(len(stack), -1)
    largest = flat[abs(flat).max(1).argmax()]
    factors = flat @ largest / (largest @ largest)
    if abs(flat - np.outer(factors, largest)).max() > _NEGLIGIBLE * abs(largest).max():
        return np.ones(len(stack)), np.ascontiguousarray(stack)
    return factors, largest.reshape(stack.shape[1:]).copy()
