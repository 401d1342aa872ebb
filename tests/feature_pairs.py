"""Cases that hold every pair of features, each with a polynomial flow as its exact answer.

The domain is a turned box. Two sides have the conditions `first` and `second`, and the others the
exact velocity, or a `Periodic` along the last axis. Straight cells hold the flow exactly. A
quadratic map bends the curved ones, and the sides with them.
"""

import itertools
import math
import random
from collections import namedtuple

import dolfinx.mesh
import numpy as np
import pytest
import scipy.linalg
from dolfinx import fem, la

import stokes_tn as stn
from helpers import COMM, box_arrays, rotation
from support import meshes

WALLS = ["NoSlip", "Slip", "friction"]
OPEN = ["Traction", "Pressure", "resistance", "normal_flow"]
AXES = {
    "first": [*WALLS, *OPEN, "Velocity", "Inflow"],
    "second": [*WALLS, *OPEN, "Velocity", "Inflow"],
    "sides": ["opposite", "adjacent"],
    "rest": ["Velocity", "Periodic"],
    "stress": ["gradient", "symmetric"],
    "viscosity": ["constant", "varying", "law"],
    "equations": ["Stokes", "NavierStokes"],
    "reaction": ["free", "porous", "dense"],
    "cells": ["straight", "curved"],
    "time": ["solve", "evolve", "restart"],
    "mesh": ["given", "refined"],
    "solver": ["direct", "fieldsplit"],
    "family": ["RT", "BDM"],
    "degree": [1, 2],
    "dim": [2, 3],
}
REFUSED = {
    (("stress", "gradient"), ("viscosity", "law")): "needs stress='symmetric'. Leave `stress` out",
    (("cells", "curved"), ("mesh", "refined")): "curved cells is not supported. Use a first-order",
    (("rest", "Periodic"), ("mesh", "refined")): "Mesh both sides alike.*`refine` does not keep",
}
# A case with one of these vouches for no other pair. In the last, the drag's error swamps p.
ALONE = {*REFUSED, (("reaction", "dense"), ("cells", "curved"))}
DENSITY, FRICTION, RESISTANCE, BEND = 1.7, 2.3, 3.1, 0.1


class Case(namedtuple("Case", AXES)):
    def __str__(self):
        return "-".join(map(str, self))

    def pairs(self):
        pairs = set(itertools.combinations(zip(AXES, self, strict=True), 2))
        return pairs & ALONE or pairs


def all_pairs():
    features = [[(axis, value) for value in values] for axis, values in AXES.items()]
    return {p for a, b in itertools.combinations(features, 2) for p in itertools.product(a, b)}


def cases_with(pair, rng, tries=2000):
    """Random cases in which every feature acts on the flow, and which vouch for the pair."""
    for _ in range(tries):
        case = Case(**{axis: rng.choice(values) for axis, values in AXES.items()} | dict(pair))
        vouches = pair in case.pairs() and case.pairs() & ALONE <= {pair}
        if vouches and not is_slow(case) and is_telling(case):
            yield case


def covering(seed=0):
    """Greedily, until each pair lies in some case."""
    rng, cases, missing = random.Random(seed), [], all_pairs()
    for pair in sorted(missing):
        if pair in missing and (some := list(itertools.islice(cases_with(pair, rng), 8))):
            cases.append(max(some, key=lambda c: len(c.pairs() & missing)))
            missing -= cases[-1].pairs()
    return cases


def is_slow(case):
    costly = case.viscosity == "law" or (case.degree == 2 and case.time != "solve")
    return costly and (case.dim, case.cells) == (3, "curved")


def is_telling(case):
    """Few polynomials meet two conditions, and some of those would hide a missing term."""
    if (case.dim, case.sides, case.rest) == (2, "adjacent", "Periodic"):
        return False
    flow = Flow(case._replace(cells="straight"))
    x = flow.quadrature()[0]
    effects = [flow.strain(x)]
    if case.equations == "NavierStokes":
        effects.append(flow.convection(x))
    for side, kind in flow.conditions.items():
        if kind in (*OPEN, "Inflow"):
            effects.append(flow.flux(side))
        elif kind != "NoSlip":
            effects.append(flow.u(flow.quadrature(side)[0]))
    return all(abs(effect).max() > 0.05 for effect in effects)


def dot(a, b):
    """Of a[..., x, point] and b[x, point]."""
    return np.einsum("...xq,xq->...q", a, b)


def tangential(v, n):
    return v - dot(v, n)[..., None, :] * n


class Flow:
    """u and p at t = 0; both grow like 1 + t. Side 2 i + j is where X[i] = j in the unit box.

    Fields are [..., component, point], for the coefficients `c` [..., u and p, monomial].
    """

    def __init__(self, case):
        self.case, self.dim, d = case, case.dim, case.dim
        self.conditions = {0: case.first, 1 if case.sides == "opposite" else 2: case.second}
        self.periodic = [2 * d - 2, 2 * d - 1] if case.rest == "Periodic" else []
        varies = np.arange(d) < d - bool(self.periodic)
        self.axes = rotation(d, 1) * [1.2, 0.9, 1.1][:d]
        self.bend = BEND * (case.cells == "curved") * (1 - np.eye(d)) * varies
        self.slope = (case.viscosity != "constant") * rotation(d, 1) @ (0.3 * varies)
        degree = case.degree + 6 * (case.cells == "curved")
        powers = [e for e in np.ndindex(*[degree + 1] * d) if sum(e) <= degree]
        self.powers = e = np.array(sorted(powers, key=sum))
        lowers = (e[:, None] - e == np.eye(d)[:, None, None]).all(axis=3)
        self.derivatives = lowers * e.T[:, :, None]
        self.c = self._coefficients()

    def _coefficients(self):
        """A random flow of the degree k, projected on those that meet the conditions."""
        d, case = self.dim, self.case
        beyond = self.powers.sum(axis=1) - case.degree + np.c_[[0] * d + [case.family == "BDM"]]
        scales = np.where(beyond > 0, (0.3 * (case.cells == "curved")) ** abs(beyond), 1)
        self.c = np.diag(scales.ravel()).reshape(-1, *scales.shape)
        rows = np.hstack([zero.reshape(scales.size, -1) for zero in self._zeros()]).T
        basis = scipy.linalg.null_space(np.linalg.qr(rows, mode="r"), rcond=1e-11)
        target = np.random.default_rng(0).normal(size=scales.shape[::-1]).T * (beyond <= 0)
        return scales * (basis @ (basis.T @ target.ravel())).reshape(scales.shape)

    def _zeros(self):
        x, _, dx = self.quadrature()
        yield np.einsum("...iiq->...q", self.gradient(x))
        if not set(self.conditions.values()) & set(OPEN):
            yield self.p(x) @ dx
        if self.periodic:
            yield self.c @ (self.monomials(x + self.axes[:, -1:]) - self.monomials(x))
            if self.dim == 2:  # no side need hold a translation
                for axis, holding in enumerate([WALLS, ["NoSlip", "friction", "normal_flow"]]):
                    if not {*holding, "Velocity", "Inflow"} & {*self.conditions.values()}:
                        yield self.u(x) @ dx @ self.axes[:, axis]
        for side, kind in self.conditions.items():
            x, n, _ = self.quadrature(side)
            u, traction = self.u(x), self.traction(x, n)
            if kind in WALLS:
                yield dot(u, n)
            if kind in ("NoSlip", "normal_flow", "Inflow"):
                yield tangential(u, n)
            if kind in ("Slip", "friction", "Pressure", "resistance"):
                yield tangential(traction + (kind == "friction") * FRICTION * self.nu(x) * u, n)
            if kind == "Inflow":
                yield np.diff(dot(traction, n))

    def position(self, X):
        return self.axes @ (X + self.bend @ X**2 - 0.5)

    def home(self, x):
        X = start = np.linalg.solve(self.axes, x[: self.dim]) + 0.5
        for _ in range(30 * self.bend.any()):
            X = start - self.bend @ X**2
        return X

    def jacobians(self, X):
        return self.axes @ (np.eye(self.dim) + 2 * self.bend * X.T[:, None])

    def normal(self, x, side):
        n = np.linalg.inv(self.jacobians(self.home(x)))[:, side // 2].T
        return (side % 2 * 2 - 1) * n / np.linalg.norm(n, axis=0)

    def quadrature(self, side=None):
        """The points, normals and weights of a side, or of the whole box."""
        t, w = np.polynomial.legendre.leggauss(self.powers.max() + 3)
        index = np.array([*np.ndindex(*[len(t)] * (self.dim - (side is not None)))]).T
        X, weights = (t[index] + 1) / 2, (w[index] / 2).prod(axis=0)
        if side is None:
            return self.position(X), None, weights * np.linalg.det(self.jacobians(X))
        X = np.insert(X, side // 2, side % 2, axis=0)
        edges, x = np.delete(self.jacobians(X), side // 2, axis=2), self.position(X)
        return x, self.normal(x, side), weights * np.linalg.det(edges.mT @ edges) ** 0.5

    def monomials(self, x):
        tables = np.polynomial.polynomial.polyvander(x, self.powers.max()).mT
        return math.prod(tables[axis, e] for axis, e in enumerate(self.powers.T))

    def nu(self, x):
        return 0.8 + self.slope @ x[: self.dim]

    def reaction(self, x):
        return {"free": 0, "porous": 5, "dense": 5000}[self.case.reaction] * (2 + x[0])

    def u(self, x):
        return self.c[..., :-1, :] @ self.monomials(x)

    def p(self, x):
        return self.c[..., -1, :] @ self.monomials(x)

    def gradient(self, x):
        return np.tensordot(self.c[..., :-1, :], self.derivatives, (-1, 1)) @ self.monomials(x)

    def strain(self, x, stress=None):
        G = self.gradient(x)
        return G + ((stress or self.case.stress) == "symmetric") * G.swapaxes(-2, -3)

    def traction(self, x, n, stress=None):
        return self.nu(x) * dot(self.strain(x, stress), n) - self.p(x)[..., None, :] * n

    def convection(self, x):
        return dot(self.gradient(x), self.u(x))

    def linear_forces(self, x):
        """-div(sigma) + r u + grad p."""
        D, monomials = self.derivatives, self.monomials(x)
        viscous = self.nu(x) * (self.c[:-1] @ (D @ D).sum(axis=0) @ monomials)
        viscous += self.slope @ self.strain(x)
        return self.reaction(x) * self.u(x) + self.c[-1] @ D @ monomials - viscous

    def flux(self, side):
        x, n, ds = self.quadrature(side)
        return dot(self.u(x), n) @ ds


def tagged_mesh(flow, n):
    """Distorted cells in shuffled order. A side's tag is its number."""
    d, order = flow.dim, 1 + (flow.case.cells == "curved")
    arrays = meshes.curve(*box_arrays(d, n), order, (0, 0), ())
    mesh = meshes.from_arrays(*arrays, order=order)
    mesh.topology.create_connectivity(d - 1, d)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    middles = dolfinx.mesh.compute_midpoints(mesh, d - 1, facets)[:, :d]
    sides = np.isclose(middles[..., None], [0, 1]).reshape(-1, 2 * d).argmax(axis=1)
    mesh.geometry.x[:, :d] = flow.position(mesh.geometry.x[:, :d].T).T
    return mesh, dolfinx.mesh.meshtags(mesh, d - 1, facets, sides.astype(np.int32))


def condition(flow, side, t):
    kind, flux = flow.conditions.get(side, "Velocity"), flow.flux(side)
    resistance = RESISTANCE * (kind == "resistance")

    def traction(x):
        return (1 + t.value) * flow.traction(x, flow.normal(x, side))

    def pressure(x):
        return -dot(traction(x), flow.normal(x, side)) - resistance * (1 + t.value) * flux

    return {
        "NoSlip": stn.NoSlip(side),
        "Velocity": stn.Velocity(lambda x: (1 + t.value) * flow.u(x), side),
        "Slip": stn.Slip(on=side),
        "friction": stn.Slip(lambda x: FRICTION * flow.nu(x), side),
        "Traction": stn.Traction(traction, side),
        "Inflow": stn.Inflow(lambda x: -(1 + t.value) * flux, side),
        "Pressure": stn.Pressure(pressure, side),
        "resistance": stn.Pressure(pressure, side, resistance=resistance),
        "normal_flow": stn.Pressure(pressure, side, normal_flow=True),
    }[kind]


def thinning_law(flow, mesh, t):
    """It gives the viscosity `flow.nu` at the exact shear rate, and only there."""
    nu, square = (fem.Function(fem.functionspace(mesh, ("DG", 4))) for _ in range(2))
    nu.interpolate(flow.nu)
    square.interpolate(lambda x: (flow.strain(x, "symmetric") ** 2).sum(axis=(0, 1)) / 2)
    exact = 1 + (1 + t) ** 2 * square
    return stn.ShearDependent(lambda rate: nu * (exact / (1 + rate**2)) ** 0.2)


def solve(flow, mesh, tags, folder, disturbance=None):
    case, t = flow.case, fem.Constant(mesh, 0.0)
    convects = case.equations == "NavierStokes"
    remembered = {}

    def f(x):
        if (key := x.tobytes()) not in remembered:
            remembered[key] = flow.u(x), flow.linear_forces(x), flow.convection(x)
        (u, linear, convection), size = remembered[key], 1 + t.value
        inertia = (case.time != "solve") * u + convects * size**2 * convection
        return size * linear + DENSITY * inertia + (disturbance(x) if disturbance else 0)

    bcs = [condition(flow, side, t) for side in range(2 * case.dim - len(flow.periodic))]
    bcs += [stn.Periodic(*flow.periodic)] if flow.periodic else []
    viscosity = {"constant": 0.8, "varying": flow.nu}.get(case.viscosity)
    data = {"f": f, "bcs": bcs, "facet_tags": tags, "density": DENSITY}
    data["viscosity"] = viscosity or thinning_law(flow, mesh, t)
    data["reaction"] = 0 if case.reaction == "free" else flow.reaction
    data["rtol"] = 1e-13 if case.reaction == "dense" else None  # p is 1e-4 of that drag
    data |= {name: getattr(case, name) for name in ("degree", "stress", "family", "solver")}
    kind, initial = getattr(stn, f"{case.equations}Problem"), flow.u
    # The scheme is exact in time but for the convection of the first steps, which errs by dt^3.
    dt = 0.1 if not convects else 0.01 if case.cells == "curved" else 0.0005
    if case.time == "restart":
        with kind(mesh, **data) as problem:
            *_, last = problem.evolve(dt, 4 * dt, initial=initial, time=t, progress=False)
        last.save(initial := folder / "run.npz")
        t.value = 0
    with kind(mesh, **data) as problem:
        if case.time == "solve":
            return problem.solve(progress=False)
        *_, last = problem.evolve(dt, 5.5 * dt, initial=initial, time=t, progress=False)
    assert last.time == 5.5 * dt
    return last


def errors(flow, solution):
    """The root mean square error of each result. The flow and the box are of size 1."""
    mesh, d, size = solution.u.function_space.mesh, flow.dim, 1 + (solution.time or 0)
    cells = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells, : d + 1]].reshape(-1, 3)
    hats = 0.4 / (d + 1) + 0.6 * np.eye(d + 1)
    x = flow.position((hats @ flow.home(corners.T).T.reshape(-1, d + 1, d)).reshape(-1, d).T)

    def sampled(function):
        return function.eval(np.pad(x.T, [(0, 0), (0, 3 - d)]), cells.repeat(d + 1)).T

    results = [
        ("u", sampled(solution.u), flow.u(x)),
        ("u*", sampled(stn.postprocess(solution)), flow.u(x)),
        ("p", sampled(solution.p), flow.p(x)),
        ("sigma", sampled(solution.sigma), (flow.nu(x) * flow.strain(x)).reshape(d * d, -1)),
        ("estimate", la.norm(stn.estimate_error(solution).x), 0),
    ]
    for side in range(2 * d):
        x, n, ds = flow.quadrature(side)
        torque = -(x[:, None] * flow.traction(x, n, "symmetric")) @ ds
        torque = (torque - torque.T)[(0, 1) if d == 2 else ([1, 2, 0], [2, 0, 1])]
        results += [
            ("flux", solution.flux(side), flow.flux(side)),
            ("force", solution.force(side), -flow.traction(x, n) @ ds),
            ("torque", solution.torque(side), torque),
            ("mean_pressure", solution.mean_pressure(side), flow.p(x) @ ds / ds.sum()),
        ]
    for side in flow.conditions:
        shear = solution.wall_shear_stress(side)
        x = shear.function_space.tabulate_dof_coordinates().T
        n = flow.normal(x, side)
        exact = -tangential(flow.traction(x, n, "symmetric"), n)
        results.append(("wall_shear_stress", shear.x.array.reshape(-1, d).T, exact))
    gaps = {}
    for name, computed, exact in results:
        gaps.setdefault(name, []).extend(np.ravel(computed - size * exact))
    return {name: np.mean(np.square(COMM.allreduce(gaps[name]))) ** 0.5 for name in gaps}


def run(flow, folder, n):
    mesh, tags = tagged_mesh(flow, n)
    if flow.case.mesh == "refined":

        def near_a_corner(x):
            return np.exp(-9 * (flow.home(x) ** 2).sum(axis=0)) * flow.axes[:, :1]

        estimate = stn.estimate_error(solve(flow, mesh, tags, folder, near_a_corner))
        refined = stn.refine(mesh, estimate, facet_tags=tags)
        mesh, tags = refined.mesh, refined.facet_tags
        assert mesh.topology.index_map(flow.dim).size_global > estimate.x.index_map.size_global
    return errors(flow, solve(flow, mesh, tags, folder))


def bound(case, name):
    """On straight cells."""
    if name in ("torque", "wall_shear_stress") and {"gradient", "varying"} <= {*case}:
        return 1e-3  # the viscosity's logarithm is extrapolated to the wall
    if case.equations == "NavierStokes" and case.time != "solve":
        return 1e-6
    return 1e-6 if case.solver == "fieldsplit" else 1e-8


def order(case, name):
    """On curved cells."""
    losses = [
        ("BDM", 1, ["p", "mean_pressure"]),
        ("gradient", 1, ["torque", "wall_shear_stress"]),  # they differentiate u on open sides
        ("dense", 1, ["u*", "sigma", "estimate", "wall_shear_stress"]),  # the layers are too thin
        ("NavierStokes", 0.5, ["sigma", "estimate"]),  # upwinding, on coarse meshes
    ]
    lost = (loss for feature, loss, names in losses if feature in case and name in names)
    return case.degree + 1 - max(lost, default=0)


def behind(case, coarse, fine):
    allowed = {name: max(e / 2 ** (order(case, name) - 0.5), 1e-8) for name, e in coarse.items()}
    allowed["flux"] = fine["u"] / 10  # it is far more accurate, at no steady rate
    return {name: (coarse[name], fine[name]) for name in fine if not fine[name] <= allowed[name]}


def check(case, folder):
    """The right answer, or a refusal that names its cause and its cure."""
    flow = Flow(case)
    if refusals := [REFUSED[pair] for pair in case.pairs() & REFUSED.keys()]:
        with pytest.raises(ValueError, match=refusals[0]):
            run(flow, folder, 2)
        return
    if case.cells == "straight":
        found = run(flow, folder, 2)
        off = {name: error for name, error in found.items() if not error <= bound(case, name)}
    else:
        n = 5 - case.dim
        coarse, fine = run(flow, folder, n), run(flow, folder, 2 * n)
        # A rate may need a finer mesh to show. A wrong term would only stand out more there.
        off = behind(case, coarse, fine) and behind(case, fine, run(flow, folder, 4 * n))
    assert not off, off
