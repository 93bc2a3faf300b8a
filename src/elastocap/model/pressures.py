"""This module detects where the pressure field of a mixed formulation fails.

The pressure may be undetermined, or it may enforce incompressibility too weakly in an eigenmode.
"""

import numpy as np

from elastocap.discrete.system import DiscreteSystem
from elastocap.forms.mixed import Mixed
from elastocap.meshes.cells import Array
from elastocap.solvers.state import LOAD_FACTOR

# A mode is scaled to this strain, at which it acts linearly even if it also slides the mesh.
MODE_STRAIN = 1e-4


def mixed_materials(system: DiscreteSystem) -> dict[str, Mixed]:
    """Return the materials that use the mixed formulation, by name."""
    materials = system.potential.materials
    return {placed.name: placed.term for placed in materials if isinstance(placed.term, Mixed)}


def is_undetermined(system: DiscreteSystem) -> bool:
    """Return whether a uniform pressure can be added without changing any equation.

    That happens when the supports enclose the incompressible materials and liquids on all sides.
    """
    layout, mixed = system.layout, mixed_materials(system)
    incompressible = [
        (name, "pressure") for name, term in mixed.items() if term.bulk.incompressible
    ]
    masks = [layout.mask(field) for field in layout.fields if field.declared.name in incompressible]
    # A gel is incompressible unless a load lets its solvent out. Its pore pressure has the opposite
    # sign to the unknown of a solid.
    drained = {key for load in system.potential.loads for key in load.term.fields()}
    shared = [field for field in layout.fields if field.declared.field.is_shared]
    masks += [
        -1.0 * layout.mask(field) for field in shared if field.declared.name[1] not in drained
    ]
    # The unknown of a solid is its mean stress, which has the opposite sign to a liquid's pressure.
    candidates = [np.sum(masks, axis=0, dtype=float)] if masks else []
    if layout.scalars.count:
        liquids = np.append(np.zeros(layout.nodal_size), layout.scalars.is_multiplier)
        candidates += [liquids - solids for solids in candidates]
    return any(_leaves_no_residual(system, pressures) for pressures in candidates)


def _leaves_no_residual(system: DiscreteSystem, pressures: Array) -> bool:
    """Return whether the supports take up all forces that the unknowns `pressures` cause."""
    state = system.loaded
    with state.preserved():
        unloaded = system.at_rest(state.parameters | {LOAD_FACTOR: 0.0})
        unloaded.with_unknowns(pressures).instantaneous().load()
        forces = system.nodal_forces()
        residual = system.prolongation.transposed(forces)
    return state.largest(residual) <= 1e-9 * state.largest(forces)


def volumetric_fraction(system: DiscreteSystem, mode: Array) -> float:
    """Return the fraction of an eigenmode's displacement gradient that changes the volume.

    The fraction is the norm of the gradient's trace over the norm of the gradient, both taken at
    the quadrature points of the mixed materials. The pressure field enforces incompressibility only
    on average, so a coarse mesh has spurious modes that change the volume locally.
    """
    state, unknowns, sums = system.loaded, system.loaded.unknowns, np.zeros(2)
    for material in (
        placed for placed in system.potential.materials if isinstance(placed.term, Mixed)
    ):
        sample = material.domain.sampler(state.motion.F)
        F = sample().reshape(-1, 3, 3)
        state.set_unknowns(unknowns + MODE_STRAIN / system.strain(mode) * system.prolonged(mode))
        change = (sample().reshape(-1, 3, 3) - F) @ np.linalg.inv(F)
        state.set_unknowns(unknowns)
        sums += [(np.trace(change, axis1=1, axis2=2) ** 2).sum(), (change**2).sum()]
    volumetric, total = system.comm.allreduce(sums)
    return float(np.sqrt(volumetric / total)) if total else 0.0
