"""The peer in plain DOLFINx: fixed steps, full Newton, MUMPS. Usage: CASE MESH.npz lu|cholesky"""

import sys

from mpi4py import MPI

import basix.ufl
import numpy as np
import protocol
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

case, data = sys.argv[1], np.load(sys.argv[2])
shape, dim = str(data["shape"]), data["points"].shape[1]
linear = basix.ufl.element("P", shape, 1, shape=(dim,))
body = mesh.create_mesh(MPI.COMM_WORLD, data["cells"], linear, data["points"])
degree = int(data["degree"])
element = basix.ufl.element("P", shape, degree, shape=(dim,))
if case == "cube":
    element = basix.ufl.mixed_element([element, basix.ufl.element("P", shape, degree - 1)])
space = fem.functionspace(body, element)
w, load = fem.Function(space), fem.Constant(body, 0.0)
u, displacements = (ufl.split(w)[0], space.sub(0)) if case == "cube" else (w, space)


def plane(axis: int, value: float) -> np.ndarray:
    return mesh.locate_entities_boundary(body, dim - 1, lambda x: np.isclose(x[axis], value))


planes = protocol.PLANES[case].values()
bcs = []
for axis, value, components in planes:
    for part in map(displacements.sub, components):
        bcs.append(
            fem.dirichletbc(
                0.0, fem.locate_dofs_topological(part, dim - 1, plane(axis, value)), part
            )
        )
held = np.concatenate([plane(axis, value) for axis, value, _ in planes])
free = np.setdiff1d(mesh.exterior_facet_indices(body.topology), held).astype(np.int32)
order = 2 * degree
dx = ufl.Measure("dx", body, metadata={"quadrature_degree": order})
tags = mesh.meshtags(body, dim - 1, free, 1)
ds = ufl.Measure("ds", body, subdomain_data=tags, metadata={"quadrature_degree": order})(1)

H, N, weight = ufl.grad(u), ufl.FacetNormal(body), 1
if case == "cylinder":
    weight = r = ufl.SpatialCoordinate(body)[0]
    H = ufl.as_matrix([[H[0, 0], H[0, 1], 0], [H[1, 0], H[1, 1], 0], [0, 0, u[0] / r]])
    N = ufl.as_vector([N[0], N[1], 0])
F = ufl.Identity(3) + H
J, F_hat = ufl.det(F), F * (ufl.Identity(3) - ufl.outer(N, N))
kappa = protocol.KAPPA[case]
bulk = (ufl.inner(F, F) - 3) / 2 - ufl.ln(J) + kappa / 2 * ((J**2 - 1) / 2 - ufl.ln(J))
if case == "cube":
    bulk += ufl.split(w)[1] * (J - 1)
stretched = F_hat if case == "bridge" else ufl.cofac(F) * N
energy = bulk * weight * dx + load * ufl.sqrt(ufl.inner(stretched, stretched)) * weight * ds

options = {
    # Full steps invert cells at the cube's corner.
    "snes_linesearch_type": "bt" if case == "cube" else "basic",
    "snes_rtol": protocol.TOLERANCE,
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": sys.argv[3],
    "pc_factor_mat_solver_type": "mumps",
}
residual = ufl.derivative(energy, w, ufl.TestFunction(space))
problem = NonlinearProblem(residual, w, bcs=bcs, petsc_options_prefix="p_", petsc_options=options)
factorisations = 0
for step, load.value in enumerate(protocol.LOADS[case]):
    if case == "cylinder" and step == protocol.SEED_STEP:
        w.x.array[:] += np.transpose(
            protocol.bead_seed(*space.tabulate_dof_coordinates().T[:2])
        ).ravel()
    problem.solve()
    factorisations += problem.solver.getIterationNumber()

solution = w.sub(0).collapse() if case == "cube" else w
X = solution.function_space.tabulate_dof_coordinates()[:, :dim]
protocol.report(case, X, solution.x.array.reshape(-1, dim), factorisations)
