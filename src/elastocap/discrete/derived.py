"""The values that derived fields, such as a curvature, have on the body at rest."""

from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from elastocap.solvers.state import LOAD_FACTOR

if TYPE_CHECKING:
    from elastocap.discrete.system import DiscreteSystem


def derive_at_rest(system: "DiscreteSystem") -> None:
    """Solve their multipliers' equations, so that the unloaded body is in balance as meshed."""
    layout, state, prolongation = system.layout, system.state, system.prolongation
    terms = {term for term, _ in layout.at_rest}
    masks = [layout.mask(own) for own in layout.fields if own.declared.name[0] in terms]
    chosen = np.flatnonzero(np.any(masks, axis=0) & system.free)
    with state.preserved():
        state.rest(state.parameters | {LOAD_FACTOR: 0.0})
        forces, matrix = prolongation.transposed(system.nodal_forces()), system.tangent()
    numbers = (matrix.getOwnershipRange()[0] + chosen).astype(PETSc.IntType)
    indices = PETSc.IS().createGeneral(numbers, comm=layout.comm)
    block = matrix.createSubMatrix(indices, indices)
    solution, load = block.createVecs()
    load.array[:] = -forces[chosen]
    solver = PETSc.KSP().create(layout.comm)
    solver.setOperators(block)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType("mumps")
    solver.setErrorIfNotConverged(True)
    solver.solve(load, solution)
    values = np.zeros(layout.owned)
    values[chosen] = solution.array_r
    layout.store_rest(prolongation.constant_part(values))
    for petsc_object in (solver, block, solution, load, indices):
        petsc_object.destroy()
