"""FFCx kernels, run cell by cell. The one module that touches FFCx's private API."""

import sysconfig
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import cffi
import ffcx
import ffcx.codegeneration.jit
import ffcx.naming
import numpy as np
import ufl
from dolfinx import jit

from stokes_tn.base.cell_values import cell_values
from stokes_tn.compiled import c_loops, cache


class CellForm:
    """The cell tensors of a linear or bilinear form in the fields of a `ufl.MixedFunctionSpace`.

    Its `ds` integrals run over all facets of the cell. A field on a facet mesh has separate
    unknowns on each of them.
    """

    def __init__(self, form: ufl.Form, positions: Sequence[np.ndarray], size: int) -> None:
        """Compile. positions[field] places a field's unknowns; [facet, dof] for a facet field."""
        self._positions = positions
        blocks = _blocks(form)
        self._shape = (size,) * len(next(iter(blocks)))
        compiled, self._module = _compile(ffcx.codegeneration.jit.compile_forms, [*blocks.values()])
        self._blocks = list(zip(blocks.items(), compiled, strict=True))

    def __call__(
        self, coordinates: np.ndarray, values: Mapping[ufl.Coefficient, np.ndarray]
    ) -> np.ndarray:
        """Tensors [cell, test(, trial)] from nodes [cell, node, x] and coefficients [cell, dof].

        A coefficient on a facet mesh is given as [cell, facet, dof].
        """
        count, dim = len(coordinates), coordinates.shape[2]
        tensors = np.zeros((count, *self._shape))
        local = coordinates - coordinates[:, :1]  # keeps its digits far from the origin
        for (fields, block), compiled in self._blocks:
            used = [values[c] for c in _used_coefficients(compiled, block.coefficients())]
            positions = [self._positions[field] for field in fields]
            for integral, facet in _integrals(compiled, dim):
                places = [p if p.ndim == 1 else p[facet] for p in positions]
                packed = [v if v.ndim == 2 else v[:, facet] for v in used]
                shape, facets = tuple(map(len, places)), np.full(count, facet)
                part = _run(self._module, integral, shape, local, facets, packed)
                tensors[:, *np.ix_(*places)] += part
        return tensors


class PointExpression:
    """A UFL expression of DOLFINx functions, at fixed points of the reference cell or facet."""

    def __init__(
        self, expression: ufl.core.expr.Expr, points: np.ndarray, domain: ufl.Mesh
    ) -> None:
        # A Constant is the same on every mesh, but FFCx wants all terminals on one.
        self._constants = constants = ufl.algorithms.analysis.extract_constants(expression)
        here = {c: ufl.Constant(domain, c.ufl_shape) for c in constants}
        expression = ufl.replace(expression, here) if constants else expression
        compiler = ffcx.codegeneration.jit.compile_expressions
        (self._compiled,), self._module = _compile(compiler, [(expression, points)])
        functions = ufl.algorithms.extract_coefficients(expression)
        self._functions = _used_coefficients(self._compiled, functions)
        self._shape = (len(points), *expression.ufl_shape)

    def __call__(
        self, cells: np.ndarray, coordinates: np.ndarray, facets: np.ndarray
    ) -> np.ndarray:
        """Values [cell, point, ...], on the given facet of each cell if the points lie on one."""
        packed = [cell_values(function, cells) for function in self._functions]
        constants = [np.ravel(constant.value) for constant in self._constants]
        return _run(
            self._module, self._compiled, self._shape, coordinates, facets, packed, constants
        )


def _blocks(form: ufl.Form) -> dict[tuple[int, ...], ufl.Form]:
    """The parts of a form, by the field of each argument."""
    blocks: dict[tuple[int, ...], ufl.Form] = {}
    for row, entry in enumerate(ufl.extract_blocks(form)):
        if isinstance(entry, Sequence):
            blocks |= {(row, column): block for column, block in enumerate(entry)}
        else:
            blocks[row,] = entry
    return {key: block for key, block in blocks.items() if block is not None and not block.empty()}


def _integrals(compiled: Any, dim: int) -> list[tuple[Any, int]]:
    """Each kernel of a form with its facet: those of the cell once, the others on every facet."""
    offsets, kernels = compiled.form_integral_offsets, compiled.form_integrals
    inside = [(kernels[i], 0) for i in range(offsets[0], offsets[1])]
    return inside + [(kernels[i], f) for i in range(offsets[1], offsets[2]) for f in range(dim + 1)]


def _used_coefficients(compiled: Any, coefficients: Sequence[Any]) -> list[Any]:
    positions = compiled.original_coefficient_positions
    return [coefficients[positions[i]] for i in range(compiled.num_coefficients)]


def _run(
    module: Any,
    compiled: Any,
    shape: tuple[int, ...],
    coordinates: np.ndarray,
    facets: np.ndarray,
    coefficients: Sequence[np.ndarray],
    constants: Sequence[np.ndarray] = (),
) -> np.ndarray:
    count, nodes, dim = coordinates.shape
    padded = np.zeros((count, nodes, 3))
    padded[..., :dim] = coordinates
    packed = np.ascontiguousarray(np.hstack([np.zeros((count, 0)), *coefficients]))
    result = np.zeros((count, *shape))
    c_loops.load("ufcx", "run")(
        int(module.ffi.cast("uintptr_t", compiled.tabulate_tensor_float64)),
        count,
        facets.astype(np.int32),
        np.concatenate([np.zeros(0), *constants]),
        packed.shape[1],
        packed,
        3 * nodes,
        padded,
        int(np.prod(shape)),
        result,
    )
    return result


# By default FFCx rounds table entries within 1e-6 of a whole number.
_FFCX_OPTIONS = {"scalar_type": np.float64, "table_rtol": 1e-14, "table_atol": 1e-13}
_compiled: dict[str, tuple[list[Any], Any]] = {}


def _compile(compiler: Callable[..., Any], objects: list[Any]) -> tuple[list[Any], Any]:
    """Compile, or load from the cache. Not collective.

    FFCx's own lock gives up after ten seconds, and outlives a killed run. So each module is an
    entry of our cache, in which FFCx finds either nothing or the finished module.
    """
    options, ffcx_options = jit.get_options(), ffcx.get_options(_FFCX_OPTIONS)
    # Generated code has unused tables, which is nothing that a user can act on.
    flags = options["cffi_extra_compile_args"] = [*options["cffi_extra_compile_args"], "-w"]
    platform = [sysconfig.get_config_var(name) for name in ("CFLAGS", "SOABI")]
    settings = repr((flags, options["cffi_debug"], sorted(ffcx_options.items()), platform))
    signature = ffcx.naming.compute_signature(objects, settings)

    def run_ffcx(folder: Path) -> tuple[list[Any], Any]:
        try:
            return compiler(objects, ffcx_options, **options | {"cache_dir": folder})[:2]
        except cffi.VerificationError as error:
            raise RuntimeError(
                f"The C compiler failed on a form ({error}). Run `apt-get install gcc "
                "python3-dev`, or set CC."
            ) from error

    if signature not in _compiled:
        _compiled[signature] = run_ffcx(cache.entry(f"ffcx-{signature}", run_ffcx))
    return _compiled[signature]
