"""Time the unsteady benchmark DFG 2D-3 in NGSolve, with an H(div) HDG scheme.

The jumps are projected, and the higher-order velocities are free of divergence. A penalty
eliminates the one pressure that is left per cell, so a single Cholesky factorisation serves every
step of SBDF2. Convection is explicit, upwind and matrix-free.
"""

import argparse
import itertools
import json
import math
import time

import ngsolve as ng
from netgen.geom2d import SplineGeometry
from netgen.meshing import MeshingParameters

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--degree", type=int, default=5)
parser.add_argument("--size", type=float, default=0.07, help="mesh size in the near wake")
parser.add_argument("--grading", type=float, default=2, help="how much finer it is at the cylinder")
parser.add_argument("--dt", type=float, default=1e-3)
parser.add_argument("--threads", type=int, default=1)
args = parser.parse_args()
k = args.degree
NU, END, HEIGHT, PENALTY, SAMPLING = 1e-3, 8.0, 0.41, 1e6, 0.005
WALLS = "wall|inlet|cylinder"
n = ng.specialcf.normal(2)
t = ng.CF((-n[1], n[0]))


def channel():
    geometry = SplineGeometry()
    geometry.AddRectangle((0, 0), (2.2, HEIGHT), bcs=("wall", "outlet", "wall", "inlet"))
    geometry.AddCircle(
        (0.2, 0.2),
        r=0.05,
        leftdomain=0,
        rightdomain=1,
        bc="cylinder",
        maxh=args.size / args.grading,
    )
    # The lift depends on the near wake, and little on the flow further down.
    sizes = MeshingParameters(maxh=3 * args.size, grading=0.3)
    for i, j in itertools.product(range(10, 71), range(12, 29)):
        sizes.RestrictH(x=i / 100, y=j / 100, z=0, h=args.size)
    mesh = ng.Mesh(geometry.GenerateMesh(mp=sizes))
    mesh.Curve(k)
    return mesh


def cells(degree):
    return ng.dx(intrules={ng.TRIG: ng.IntegrationRule(ng.TRIG, degree)})


def cell_boundaries(degree):
    return ng.dx(element_boundary=True, intrules={ng.SEGM: ng.IntegrationRule(ng.SEGM, degree)})


def implicit_form(X, dt):
    (u, lam), (v, mu) = X.TnT()
    jump_u, jump_v = (u - lam) * t, (v - mu) * t
    # On a cell's boundary, the mesh size is the height over that facet.
    alpha = 2 * k * (k + 1) / ng.specialcf.mesh_size
    cell = 1.5 / dt * u * v + NU * ng.InnerProduct(ng.Grad(u), ng.Grad(v))
    facet = alpha * jump_u * jump_v - (ng.Grad(u) * n) * t * jump_v - (ng.Grad(v) * n) * t * jump_u
    a = ng.BilinearForm(X, condense=True, eliminate_hidden=True)
    a += (cell + PENALTY * ng.div(u) * ng.div(v)).Compile() * cells(2 * k + 2)
    a += (NU * facet).Compile() * cell_boundaries(2 * k + 2)
    return a.Assemble()


def convection(V):
    """The upwind operator, and the seconds that it took to compile.

    The matrix-free gradient of a Piola map is inexact on this mesh. The rotational form avoids
    it: sparse matrices give the vorticity and the tangential jumps, and the rest needs values only.
    """
    S, F = ng.L2(V.mesh, order=k - 1), ng.FacetFESpace(V.mesh, order=k)
    u, v = V.TnT()
    curl = ng.ConvertOperator(V, S, trial_cf=ng.Grad(u)[1, 0] - ng.Grad(u)[0, 1])
    # The tangents of two neighbours are opposed, so their sum is the jump. The basis is
    # orthogonal on straight facets, and nothing flows through the curved ones.
    p, q = F.TnT()
    moments = ng.BilinearForm(u * t * q * cell_boundaries(2 * k + 2)).Assemble().mat
    gram = ng.BilinearForm(p * q * cell_boundaries(2 * k)).Assemble().mat
    sides = [len(facet.elements) for facet in V.mesh.facets]
    scale = gram.CreateColVector()
    for facet, count in zip(V.mesh.facets, sides, strict=True):
        for dof in F.GetDofNrs(facet):
            scale[dof] = count / gram[dof, dof]
    jumps = ng.la.DiagonalMatrix(scale) @ moments

    Y = V * S * F
    u, omega, jump = Y.TrialFunction()
    form = ng.BilinearForm(trialspace=Y, testspace=V, nonlinear_matrix_free_bdb=True)
    # The pressure absorbs the kinetic energy inside the cells.
    # Rules of degree 2 k are inexact here, but cheaper, and move the lift little.
    form += omega * ng.CF((-u[1], u[0])) * v * cells(2 * k)
    flux = 0.5 * (u * u) * n - ng.IfPos(u * n, 0, u * n) * jump * t
    form += flux * v * cell_boundaries(2 * k)
    start = time.perf_counter()
    form.Assemble()
    compile_time = time.perf_counter() - start
    fields = Y.embeddings[0] + Y.embeddings[1] @ curl + Y.embeddings[2] @ jumps
    return form.mat @ fields, compile_time


def main():
    mesh = channel()
    start = time.perf_counter()
    steps = math.ceil(END / args.dt)
    dt = END / steps
    V = ng.HDiv(mesh, order=k, hodivfree=True, dirichlet=WALLS)
    Lambda = ng.TangentialFacetFESpace(
        mesh, order=k, highest_order_dc=True, hide_highest_order_dc=True, dirichlet=WALLS
    )
    X = V * ng.Compress(Lambda)
    a = implicit_form(X, dt)
    inverse = a.mat.Inverse(X.FreeDofs(True), inverse="sparsecholesky")
    condense, extend, inner = a.harmonic_extension_trans, a.harmonic_extension, a.inner_solve
    mass = ng.BilinearForm(V.TrialFunction() * V.TestFunction() / dt * cells(2 * k + 2))
    mass = mass.Assemble().mat
    convect, compile_time = convection(V)

    def boundary_values(value, name):
        field = ng.GridFunction(X)
        for component in field.components:
            component.Set(value, definedon=mesh.Boundaries(name))
        return field.vec

    # The response to the peak inflow, which every step scales and adds.
    inflow = boundary_values(ng.CF((6 * ng.y * (HEIGHT - ng.y) / HEIGHT**2, 0)), "inlet")
    inflow -= (inverse @ a.mat * inflow).Evaluate()
    # A force is the condensed residual, tested with a unit vector on the cylinder.
    tests = [boundary_values(ng.CF(e), "cylinder") for e in ((1, 0), (0, 1))]
    reactions = [(a.mat * test).Evaluate() for test in tests]

    new, load, scratch = (inflow.CreateVector() for _ in range(3))
    new[:] = load[:] = 0
    u, velocity_load = new.Range(0, V.ndof), load.Range(0, V.ndof)
    old, work = u.CreateVector(), u.CreateVector()
    old[:] = 0
    every, forces = max(round(SAMPLING / dt), 1), []
    for step in range(1, steps + 1):
        work.data = 2 * u - old
        convect.Mult(work, velocity_load)
        work.data = 0.5 * old - 2 * u
        velocity_load += mass * work
        velocity_load *= -1
        old.data = u
        scratch.data = condense * load
        load += scratch
        inverse.Mult(load, new)
        new += math.sin(math.pi * step * dt / END) * inflow
        if step % every == 0:
            pairs = zip(tests, reactions, strict=True)
            forces.append([20 * (w.InnerProduct(load) - r.InnerProduct(new)) for w, r in pairs])
            if not abs(forces[-1][0]) < 100:
                raise RuntimeError(f"The flow blew up at t = {step * dt:.3g}. Lower --dt.")
        scratch.data = extend * new + inner * load
        new += scratch
        load.Range(V.ndof, X.ndof)[:] = 0
    drag, lift = map(max, zip(*forces, strict=True))
    seconds = time.perf_counter() - start - compile_time
    report = {"seconds": seconds, "cells": mesh.ne, "steps": steps, "drag": drag, "lift": lift}
    print(json.dumps(report))


ng.SetNumThreads(args.threads)
with ng.TaskManager():
    main()
