"""Where the pressure fields of mixed materials fail to do their job."""

import numpy as np

from elastocap.discrete.constants import LOAD_FACTOR
from elastocap.discrete.system import DiscreteSystem
from elastocap.forms.mixed import Mixed
from elastocap.meshes.cells import Array
from elastocap.solvers.system import STEP

# Small enough for a mode that also slides the mesh to act linearly.
MODE_STRAIN = 1e-4


def mixed_materials(system: DiscreteSystem) -> dict[str, Mixed]:
    materials = system.potential.materials
    return {placed.name: placed.term for placed in materials if isinstance(placed.term, Mixed)}


def is_undetermined(system: DiscreteSystem) -> bool:
    """Whether the incompressible materials and liquids are held all round, at any pressure."""
    layout, mixed = system.layout, mixed_materials(system)
    rigid = [(name, "pressure") for name, term in mixed.items() if term.bulk.incompressible]
    masks = [layout.mask(field) for field in layout.fields if field.declared.name in rigid]
    # A gel counts unless a load lets its solvent out. Its pore pressure has the other sign.
    opened = {key for own in system.potential.loads for key in own.term.fields()}
    shared = [own for own in layout.fields if own.declared.field.is_shared]
    masks += [-1.0 * layout.mask(own) for own in shared if own.declared.name[1] not in opened]
    # A solid's unknown is its mean stress, the opposite of a pressure.
    candidates = [np.sum(masks, axis=0, dtype=float)] if masks else []
    if layout.scalars.count:
        liquids = np.append(np.zeros(layout.of_fields), layout.scalars.is_multiplier)
        candidates += [liquids - solids for solids in candidates]
    return any(_moves_nothing(system, pressures) for pressures in candidates)


def _moves_nothing(system: DiscreteSystem, pressures: Array) -> bool:
    state = system.state
    with state.preserved():
        state.load(pressures, state.parameters | {LOAD_FACTOR: 0.0, STEP: 0.0})
        pushed = system.nodal_forces()
        on_free = system.prolongation.transposed(pushed)
    return state.largest(on_free) <= 1e-9 * state.largest(pushed)


def dilatation_share(system: DiscreteSystem, mode: Array) -> float:
    """How much of a mode's gradient in the mixed materials changes the volume.

    The pressure holds the volume only in the mean, so a coarse mesh has modes that cheat.
    """
    state, unknowns, sums = system.state, system.state.unknowns, np.zeros(2)
    for material in (own for own in system.potential.materials if isinstance(own.term, Mixed)):
        sample = material.domain.sampler(state.motion.F)
        F = sample().reshape(-1, 3, 3)
        state.put(unknowns + MODE_STRAIN / system.strain(mode) * system.prolonged(mode))
        change = (sample().reshape(-1, 3, 3) - F) @ np.linalg.inv(F)
        state.put(unknowns)
        sums += [(np.trace(change, axis1=1, axis2=2) ** 2).sum(), (change**2).sum()]
    volume, total = system.comm.allreduce(sums)
    return float(np.sqrt(volume / total)) if total else 0.0
