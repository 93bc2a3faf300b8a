"""The peer in NGSolve: fixed steps, full Newton, a direct solver. Usage: CASE MESH.npz INVERSE"""

import sys

import netgen.meshing
import ngsolve as ng
import numpy as np
import protocol

case, data = sys.argv[1], np.load(sys.argv[2])
X, dim = data["points"], data["points"].shape[1]
# From the tensor-product order of quadrilaterals and bricks to the circular one.
circular = [0, 1, 3, 2, 4, 5, 7, 6] if case != "cube" else [0, 1, 2, 3]
cells, facets = data["cells"][:, circular[: data["cells"].shape[1]]], data["facets"]
facets = facets[:, circular[:4]] if case == "bridge" else facets

grid = netgen.meshing.Mesh(dim=dim)
grid.AddPoints(np.ascontiguousarray(X))
grid.AddElements(
    dim=dim, index=grid.AddRegion("body", dim), data=np.ascontiguousarray(cells, np.int32), base=0
)
planes, degree = protocol.PLANES[case], int(data["degree"])
chosen = {name: np.isclose(X[facets, p.axis], p.value).all(axis=1) for name, p in planes.items()}
chosen["free"] = ~np.any(list(chosen.values()), axis=0)
for name, mask in chosen.items():
    members = np.ascontiguousarray(facets[mask], np.int32)
    grid.AddElements(dim=dim - 1, index=grid.AddRegion(name, dim - 1), data=members, base=0)
body = ng.Mesh(grid)

held = {
    f"dirichlet{axis}": "|".join(name for name, plane in planes.items() if i in plane.held)
    for i, axis in enumerate("xyz"[:dim])
}
space = ng.VectorH1(body, order=degree, **held)
if case == "cube":
    space = space * ng.H1(body, order=degree - 1)
trial, load = space.TrialFunction(), ng.Parameter(0)
u = trial[0] if case == "cube" else trial

N = ng.specialcf.normal(dim)
F, F_hat = ng.Id(dim) + ng.Grad(u), ng.Id(dim) - ng.OuterProduct(N, N) + ng.Grad(u).Trace()
if case == "cylinder":
    weight, hoop = ng.x, 1 + u[0] / ng.x
    J, I1 = ng.Det(F) * hoop, ng.InnerProduct(F, F) + hoop**2
    surface = ng.Norm(F_hat) * (1 + u.Trace()[0] / ng.x)
else:
    weight, J, I1 = 1, ng.Det(F), ng.InnerProduct(F, F)
    surface = ng.Norm(F_hat if case == "bridge" else ng.Cof(F_hat))
kappa = protocol.KAPPA[case]
bulk = (I1 - 3) / 2 - ng.log(J) + kappa / 2 * ((J**2 - 1) / 2 - ng.log(J))
if case == "cube":
    # The small square lets the factorisation go without pivoting.
    bulk += trial[1] * (J - 1) - 1e-10 * trial[1] ** 2
form = ng.BilinearForm(space, symmetric=True)
form += ng.Variation((bulk * weight).Compile() * ng.dx)
form += ng.Variation((load * surface * weight).Compile() * ng.ds("free"))

w = ng.GridFunction(space)
residual, update = w.vec.CreateVector(), w.vec.CreateVector()
inverse, factorisations = None, 0
free = np.array(list(space.FreeDofs()))
for step, value in enumerate(protocol.LOADS[case]):
    load.Set(value)
    if case == "cylinder" and step == protocol.SEED_STEP:
        for part, seed in zip(w.components, protocol.bead_seed(*X.T), strict=True):
            part.vec.FV().NumPy()[: len(X)] += seed
    norms = []
    while True:
        form.Apply(w.vec, residual)
        norms.append(np.linalg.norm(residual.FV().NumPy()[free]))
        if norms[-1] <= protocol.TOLERANCE * norms[0]:
            break
        if len(norms) > protocol.MAX_ITERATIONS or not np.isfinite(norms[-1]):
            sys.exit(f"Newton's method failed at load {value}")
        form.AssembleLinearization(w.vec)
        if inverse is None:
            inverse = form.mat.Inverse(space.FreeDofs(), inverse=sys.argv[3])
        else:
            inverse.Update()
        update.data = inverse * residual
        w.vec.data -= update
        while case == "cube" and not np.isfinite(form.Energy(w.vec)):  # A cell has inverted.
            update *= 0.5
            w.vec.data += update
        factorisations += 1

solution = w.components[0] if case == "cube" else w
at_vertices = [part.vec.FV().NumPy()[: len(X)] for part in solution.components]
protocol.report(case, X, np.transpose(at_vertices), factorisations)
