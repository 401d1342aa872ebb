"""Pictures of flows, drawn on rank 0 without a display."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

from support import meshes, norms
from support.cli import say

try:
    from matplotlib.figure import Figure
    from matplotlib.tri import Triangulation
except ImportError as error:
    raise SystemExit("The demos draw with matplotlib: run `pip install matplotlib`.") from error

MUMPS = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,
    "ksp_error_if_not_converged": True,
}


def figure(rows=1, columns=1, size=(7, 5)):
    """A figure and its axes, on every rank."""
    result = Figure(figsize=size, layout="constrained")
    return result, result.subplots(rows, columns)


def save(picture, path):
    if MPI.COMM_WORLD.rank == 0:
        picture.savefig(path, dpi=130)
    say(f"wrote {path}")


def colour(axes, function, label=None, **style):
    """Colour a 2D mesh by a scalar, or by a vector's length. Collective."""
    triangles, values = _gather(function)
    axes.set_aspect("equal")
    axes.margins(0)
    if triangles is not None:
        shown = values[0] if len(values) == 1 else np.linalg.norm(values, axis=0)
        image = axes.tripcolor(triangles, shown, shading="gouraud", **style)
        if label:
            axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85, aspect=12)


def contour(axes, function, levels=20, colors="white"):
    """Draw level lines; those of a `stream_function` are streamlines. Collective."""
    triangles, values = _gather(function)
    axes.set_aspect("equal")
    if triangles is not None:
        if np.isscalar(levels):
            levels = np.linspace(values.min(), values.max(), 2 * levels + 1)[1::2]
        axes.tricontour(triangles, values[0], levels, colors=colors, linewidths=0.6, linestyles="-")


def wireframe(axes, mesh):
    """Draw the edges of a 2D mesh. Collective."""
    vertices = mesh.comm.gather(norms.corners(mesh))
    axes.set_aspect("equal")
    if vertices:
        x = np.concatenate(vertices).reshape(-1, 3)
        axes.triplot(x[:, 0], x[:, 1], np.arange(len(x)).reshape(-1, 3), color="0.2", linewidth=0.3)


def stream_function(u):
    """psi with u = (dpsi/dy, -dpsi/dx), and psi = 0 at the lower left. Exact, as div u = 0."""
    mesh = u.function_space.mesh
    space = fem.functionspace(mesh, ("Lagrange", u.ufl_element().embedded_superdegree + 1))
    height = space.tabulate_dof_coordinates() @ [1, np.pi, 0]
    lowest = mesh.comm.allreduce(height.min(initial=np.inf), MPI.MIN)
    pinned = np.flatnonzero(np.isclose(height, lowest, rtol=1e-12, atol=1e-12)).astype(np.int32)
    psi, phi = ufl.TrialFunction(space), ufl.TestFunction(space)
    return LinearProblem(
        ufl.inner(ufl.grad(psi), ufl.grad(phi)) * ufl.dx,
        (u[0] * phi.dx(1) - u[1] * phi.dx(0)) * ufl.dx,
        bcs=[fem.dirichletbc(0.0, pinned, space)],
        petsc_options=MUMPS,
        petsc_options_prefix="stream_",
    ).solve()


def _gather(function):
    """Each cell cut into small triangles, and the values [component, point], on rank 0."""
    mesh = function.function_space.mesh
    parts = 4 if mesh.topology.index_map(2).size_global < 10_000 else 1
    points, small = meshes.grid(*[np.linspace(0, 1, parts + 1)] * 2)
    points[:, 0] = 1 - points[:, 0]
    points, small = meshes.without_unused(
        points, small[points[small].sum(axis=2).max(axis=1) < 1.01]
    )
    shapes = (
        mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(0, points)[0, :, :, 0]
    )
    values = norms.sample(norms.broken(function), points)[:, 0]
    x = shapes @ mesh.geometry.x[mesh.geometry.dofmaps[0][: values.shape[1]]]
    pieces = mesh.comm.gather((x, values))
    if pieces is None:
        return None, None
    x = np.concatenate([piece[0] for piece in pieces])
    values = np.concatenate([piece[1] for piece in pieces], axis=1)
    cells = (small + len(points) * np.arange(len(x))[:, None, None]).reshape(-1, 3)
    return Triangulation(x[..., 0].ravel(), x[..., 1].ravel(), cells), values.reshape(
        len(values), -1
    )
