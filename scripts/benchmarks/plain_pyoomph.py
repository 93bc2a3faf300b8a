"""The peer in pyoomph: fixed steps, full Newton, a direct solver. Usage: CASE MESH.npz SOLVER"""

import sys
import tempfile
from typing import Any

import numpy as np
import protocol
import pyoomph as po
from pyoomph import expressions as ex

case, data = sys.argv[1], np.load(sys.argv[2])
X, degree = data["points"], int(data["degree"])
dim = X.shape[1]
NAMES = ["ux", "uy", "uz"][:dim]
PLANES = protocol.PLANES[case]


class Grid(po.MeshTemplate):
    def define_geometry(self) -> None:
        body = self.new_domain("body")
        add = {
            "quadrilateral": body.add_quad_2d_C1,
            "hexahedron": body.add_brick_3d_C1,
            "tetrahedron": body.add_tetra_3d_C1,
        }[str(data["shape"])]
        nodes = np.array([self.add_node(*point) for point in X])
        for cell in data["cells"]:
            add(*nodes[cell].tolist())
        for facet in data["facets"]:
            on = [n for n, p in PLANES.items() if np.allclose(X[facet, p.axis], p.value)]
            self.add_facet_to_boundary(on[0] if on else "free", nodes[facet].tolist())


def gradient(parts: list[Any]) -> Any:
    """As a 3×3 matrix. On a boundary pyoomph's `grad` is the surface gradient."""
    rows = [[ex.grad(part)[j] if j < dim else 0 for j in range(3)] for part in parts]
    if dim == 2:
        rows.append([0, 0, parts[0] / ex.var("coordinate_x")])
    return ex.matrix(rows)


def cofactor(A: Any) -> Any:
    following = [(1, 2), (2, 0), (0, 1)]
    minors = [[A[i, k] * A[j, m] - A[i, m] * A[j, k] for k, m in following] for i, j in following]
    return ex.matrix(minors)


def inner(A: Any, B: Any) -> Any:
    return sum(A[i, j] * B[i, j] for i in range(3) for j in range(3))


def work_of(stress: Any) -> Any:
    return ex.weak(inner(stress, gradient([ex.testfunction(name) for name in NAMES])), 1)


def displacement_gradient() -> Any:
    return gradient([ex.var(name) for name in NAMES])


class Bulk(po.Equations):
    def define_fields(self) -> None:
        for name in NAMES:
            self.define_scalar_field(name, f"C{degree}")
        if case == "cube":
            self.define_scalar_field("p", "C1")

    def define_residuals(self) -> None:
        F = ex.identity_matrix(3) + displacement_gradient()
        cof = ex.subexpression(cofactor(F))
        J = ex.subexpression(inner(F, cof) / 3)
        pressure = protocol.KAPPA[case] / 2 * (J - 1 / J) - 1 / J
        if case == "cube":
            pressure += ex.var("p")
            self.add_residual(ex.weak(J - 1, ex.testfunction("p")))
        self.add_residual(work_of(F + ex.subexpression(pressure) * cof))


class Skin(po.InterfaceEquations):
    def __init__(self, load: Any) -> None:
        super().__init__()
        self.load = load

    def define_residuals(self) -> None:
        N = ex.var("normal")
        F = ex.subexpression(ex.identity_matrix(3) - ex.dyadic(N, N) + displacement_gradient())
        if case == "bridge":
            stress = F / ex.square_root(inner(F, F))
        else:
            C = ex.subexpression(ex.matproduct(ex.transpose(F), F))
            area = ex.square_root((inner(F, F) ** 2 - inner(C, C)) / 2)
            stress = (inner(F, F) * F - ex.matproduct(F, C)) / ex.subexpression(area)
        self.add_residual(work_of(self.load * stress))


class Solid(po.Problem):
    factorisations = 0

    def define_problem(self) -> None:
        if dim == 2:
            self.set_coordinate_system("axisymmetric")
        self.load = self.define_global_parameter(load=0.0)
        self.add_mesh(Grid())
        equations = Bulk() + Skin(self.load) @ "free"
        for name, plane in PLANES.items():
            equations += po.DirichletBC(**{NAMES[i]: 0 for i in plane.held}) @ name
        self.add_equations(equations @ "body")

    def actions_after_newton_step(self) -> None:
        super().actions_after_newton_step()
        self.factorisations += 1


with tempfile.TemporaryDirectory() as scratch, Solid() as problem:
    problem.quiet()
    problem.set_output_directory(scratch)
    problem.set_linear_solver(sys.argv[3])
    problem.max_newton_iterations = protocol.MAX_ITERATIONS
    problem.initialise()
    mesh = problem.get_mesh("body")
    nodes, indices = list(mesh.nodes()), [mesh.get_nodal_field_indices()[name] for name in NAMES]
    at = np.array([[node.x(i) for i in range(dim)] for node in nodes])
    for step, problem.load.value in enumerate(protocol.LOADS[case]):
        if case == "cylinder" and step == protocol.SEED_STEP:
            for index, seeds in zip(indices, protocol.bead_seed(*at.T), strict=True):
                for node, seed in zip(nodes, seeds, strict=True):
                    node.set_value(index, node.value(index) + seed)
        # Full steps invert cells at the cube's corner.
        problem.solve(globally_convergent_newton=case == "cube")
    u = np.array([[node.value(index) for index in indices] for node in nodes])
protocol.report(case, at, u, problem.factorisations)
