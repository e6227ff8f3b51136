"""Quicker routes to the matrices that Dedalus would build anyway.

Dedalus rebuilds a shell's radial matrices for every degree ℓ, and assembles each operator from
dozens of small sparse products. This is the only module that replaces its internals. It is why the
Dedalus version is pinned, and the tests hold these matrices against the unpatched ones.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from dedalus.core.basis import ShellRadialBasis
from dedalus.core.operators import SphericalEllOperator
from dedalus.libraries.dedalus_sphere.spin_operators import Intertwiner
from scipy import sparse

_conversion = ShellRadialBasis.conversion_matrix
_operator = ShellRadialBasis.operator_matrix
_product = ShellRadialBasis._last_axis_component_ncc_matrix
_assemble = SphericalEllOperator.subproblem_matrix
_intertwine = Intertwiner.__call__
_known: dict[tuple, Any] = {}


@contextmanager
def shortcuts() -> Iterator[None]:
    """Take the shortcuts inside this block, and leave Dedalus as it was outside."""
    replacements = [
        (ShellRadialBasis, "conversion_matrix", _conversion_matrix),
        (ShellRadialBasis, "operator_matrix", _operator_matrix),
        (ShellRadialBasis, "_last_axis_component_ncc_matrix", staticmethod(_product_matrix)),
        (SphericalEllOperator, "subproblem_matrix", _subproblem_matrix),
        (Intertwiner, "__call__", _intertwiner_matrix),
    ]
    originals = [(owner, name, vars(owner).get(name)) for owner, name, _ in replacements]
    try:
        for owner, name, method in replacements:
            setattr(owner, name, method)
        yield
    finally:
        for owner, name, original in originals:
            setattr(owner, name, original) if original else delattr(owner, name)


def _once(key: tuple, build: Callable[[], Any]) -> Any:
    if key not in _known:
        _known[key] = build()
    return _known[key]


def _identity(basis: Any) -> tuple:
    basis = getattr(basis, "radial_basis", basis)
    return basis.radii, basis.alpha, basis.k, basis.shape


def _conversion_matrix(basis: Any, ell: int, regtotal: int, dk: int) -> Any:
    return _once(("E", _identity(basis), dk), lambda: _conversion(basis, 0, 0, dk))


def _operator_matrix(basis: Any, op: str, ell: int, regtotal: int, size: int | None = None) -> Any:
    """Radial derivatives are affine in ℓ."""
    if op not in ("D+", "D-"):
        return _operator(basis, op, ell, regtotal, size)

    def affine() -> tuple[Any, Any]:
        first, second = (_operator(basis, op, degree, 0, size) for degree in (1, 101))
        return first, (second - first) / 100

    first, slope = _once((op, _identity(basis), size), affine)
    degree = ell + regtotal
    return _once((op, _identity(basis), size, degree), lambda: first + (degree - 1) * slope)


def _product_matrix(
    subproblem: Any, ncc: Any, arg: Any, out: Any, coeffs: Any, *rest: Any, **options: Any
) -> Any:
    key = ("ncc", _identity(ncc), _identity(arg), np.array(coeffs).tobytes(), *options.items())
    return _once(key, lambda: _product(subproblem, ncc, arg, out, coeffs, *rest, **options))


def _intertwiner_matrix(Q: Any, rank: int) -> Any:
    return _once(("Q", Q.L, Q.indexing, rank), lambda: _intertwine(Q, rank))


@cache
def _components(rank: int) -> dict[tuple, int]:
    return {index: place for place, index in enumerate(np.ndindex((3,) * rank))}


def _subproblem_matrix(operator: Any, subproblem: Any) -> Any:
    """One operator at one ℓ, with its radial blocks put in place in a single pass."""
    operand, ell = operator.args[0], subproblem.group[1]
    *angular_in, n_in = subproblem.coeff_shape(operand.domain)
    *angular_out, n_out = subproblem.coeff_shape(operator.domain)
    if ell is None or angular_in != angular_out or 0 in (*angular_in, n_in, n_out):
        return _assemble(operator, subproblem)
    copies = angular_in[0]  # The cosine and sine parts
    inputs, outputs = _components(len(operand.tensorsig)), _components(len(operator.tensorsig))
    rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for index_in, j in inputs.items():
        for index_out in operator.regindex_out(index_in):
            block = operator._wrap_radial_matrix(index_in, index_out, ell, return_zeros=False)
            if block is None:
                continue
            if np.iscomplexobj(block):
                return _assemble(operator, subproblem)
            block = block.toarray() if sparse.issparse(block) else np.asarray(block)
            row, column = block.nonzero()
            for copy in range(copies):
                rows.append(row + (outputs[index_out] * copies + copy) * n_out)
                columns.append(column + (j * copies + copy) * n_in)
                values.append(block[row, column])
    return sparse.csr_matrix(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
        shape=(len(outputs) * copies * n_out, len(inputs) * copies * n_in),
    )
