"""This module computes the values that derived fields have on the undeformed body.

A derived field, such as the mean curvature, is tied to the displacement by the equation of a
multiplier. Its value at rest is found from that same equation, solved on the undeformed mesh.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.stiffness import Stiffness
from elastocap.meshes.cells import Array
from elastocap.solvers.state import LOAD_FACTOR


def derive_at_rest(
    stiffness: Stiffness, state: LoadedState, nodal_forces: Callable[[], Array]
) -> None:
    """Solve for the derived fields at rest, and store them in the layout.

    The unloaded body is then in equilibrium exactly as it was meshed.
    """
    layout, prolongation = stiffness.layout, stiffness.prolongation
    terms = {term for term, _ in layout.at_rest}
    masks = [layout.mask(field) for field in layout.fields if field.declared.name[0] in terms]
    chosen = np.flatnonzero(np.any(masks, axis=0) & stiffness.free)
    with state.preserved():
        state.load_zero_unknowns(state.parameters | {LOAD_FACTOR: 0.0})
        forces, matrix = prolongation.transposed(nodal_forces()), stiffness.tangent()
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
    layout.store_rest(prolongation.linear_part(values))
    for petsc_object in (solver, block, solution, load, indices):
        petsc_object.destroy()
