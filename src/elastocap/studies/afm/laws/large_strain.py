"""By how much a neo-Hookean sample's force differs from that at small strain, by finite elements.

The unit of length is the greatest depth, and μ = 1. So one solve serves all curves of that depth.
"""

import hashlib
import json
import math
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.interpolate import CubicSpline

import elastocap
from elastocap.analysis.solve import solve
from elastocap.analysis.stages import Ramp
from elastocap.base import parallel
from elastocap.base.cache import cache_folder
from elastocap.base.errors import InputError, OutputError, SolverError
from elastocap.forms.bulk import NeoHookean
from elastocap.forms.obstacles import Indenter
from elastocap.forms.surface import Fluid
from elastocap.meshes.builders import layer_mesh
from elastocap.model.model import Model
from elastocap.model.supports.displacement import Support
from elastocap.results import storage
from elastocap.results.storage import Array
from elastocap.studies.afm.laws.rig import Rig
from elastocap.studies.afm.laws.small_strain import Branch, branch

# The states, as shares of the depth. Shallower contacts have too few cells.
DEPTHS = np.linspace(0.3, 1, 15) ** 2
# Cells across the widest contact, and within the depth under a sharp tip: finer ones are torn.
CONTACT_CELLS, TIP_CELLS = 30, 25
# Below this half-angle a sharp tip's force is too high by a share of the cell size per depth.
SINGULAR_ANGLE = 30.0
# A body this many contact radii deep is within 0.02% of a half-space.
HALF_SPACE = 1e4
# In the lengths over which the surface's motion dies away, how far a layer reaches.
LAYER_WIDTH = 12.0
# So many terms follow the ratio on a thin layer, and smooth the steps from cell to cell.
TERMS = 4
# A solve that ends before so many states says too little.
LEAST_STATES = 5


class Case(NamedTuple):
    rig: Rig
    tension: float
    adhesion: float


class Correction(NamedTuple):
    """What finite elements add to a `Branch`, per its scale. It holds up to the depth `last`.

    It is a polynomial in the root of the depth plus `pull`, and level below the depth `first`.
    A sharp tip's cells have added `bias` over the depth, which it leaves out.
    """

    coefficients: list[float]
    pull: float = 0.0
    first: float = 0.0
    last: float = 0.0
    bias: float = 0.0

    def at(self, depth: Array) -> Array:
        """It goes straight on beyond the last depth, where only trials stray."""
        law, root = (
            polynomial.Polynomial(self.coefficients),
            np.sqrt(depth.clip(self.first, 2) + self.pull),
        )
        inside = root.clip(max=math.sqrt(self.last + self.pull))
        return np.asarray(law(inside) + law.deriv()(inside) * (root - inside))


def _model(case: Case, linear: Branch) -> Model:
    rig, tension, adhesion = case
    contact = float(np.interp(1.0, linear.depth, linear.plain.radius))
    contact = min(contact, rig.radius) if rig.half_angle is None else contact
    thickness = min(rig.thickness, HALF_SPACE * max(contact, tension / 2))
    decay = max(thickness, (tension * thickness**3) ** 0.25)
    width = 2 * contact + decay * (LAYER_WIDTH if thickness == rig.thickness else 1)
    size = min(contact / CONTACT_CELLS, thickness / 4)
    refine = [{"at": (0, 0), "size": contact / 5, "within": contact}]
    keys: dict[str, Any] = {"radius": rig.radius or None, "half_angle": rig.half_angle}
    if rig.half_angle is not None:
        # The surface folds down along a sharp cone, so more of it touches.
        contact = max(contact, 2 / math.pi)
        size = max(contact / CONTACT_CELLS, 1 / TIP_CELLS)
        refine.append({"at": (0, 0), "size": size, "within": 1 / 2})
    refine.append({"on": {"y": 0, "radius": [0, 1.2 * contact]}, "size": size, "slope": 0.7})
    shape = "sphere" if rig.half_angle is None else "cone"
    tip = Indenter(shape, on="top", name="tip", adhesion=adhesion, **keys)
    return Model(
        layer_mesh(thickness, width, refine=refine),
        NeoHookean(mu=1.0, nu=rig.nu),
        Fluid(tension, on="top"),
        [Support(on="bottom"), Support(on="side", ux=0.0)],
        tip,
    )


def _forces(case: Case, linear: Branch) -> Array:
    """Return the forces at the first of the `DEPTHS`, as far as the states are stable.

    They are read from the model, since a state leaves out the force of a contact with few cells.
    The caller weighs those forces lightly, and removes the bias of the cells from them.
    """
    forces: dict[float, float] = {}

    def note_force(model: Model) -> dict[str, float]:
        forces[model.parameters["depth"]] = model.reports()["tip"]["force"]
        return {}

    with parallel.alone():
        stage = Ramp("depth", 1.0, report=DEPTHS.tolist())
        try:
            model = _model(case, linear)
            options: dict[str, Any] = {"quiet": True, "keep_fields": False, "whole_body": False}
            states = solve(model, stage, measures=note_force, **options).states
        except (SolverError, InputError) as error:
            states = error.result.states if error.result else []
    reached = {state["parameters"]["depth"] for state in states if state["stable"]}
    return np.array([forces[depth] for depth in takewhile(reached.__contains__, DEPTHS)])


def _solved(case: Case) -> Correction:
    rig, linear = case.rig, branch(*case)
    forces = _forces(case, linear)
    if len(forces) < LEAST_STATES:
        return Correction([0.0])
    depths = DEPTHS[: len(forces)]
    scale = linear.scale(depths)
    added = (forces - CubicSpline(linear.depth, linear.force)(depths)) / scale
    plain_cone = Case(Rig(0.0, rig.half_angle, math.inf, rig.nu), 0.0, 0.0)
    if case == plain_cone:  # It has no length, so all depths are alike but for the cells.
        level, bias = polynomial.polyfit(1 / depths, added, 1, w=depths**3)
        return Correction([float(level)], last=math.inf, bias=float(bias))
    if not rig.radius and (rig.half_angle or 0) < SINGULAR_ANGLE:
        added -= _kept(plain_cone).bias / depths
    # A round tip without adhesion sets out from no strain.
    starts_linear = rig.half_angle is None and not case.adhesion
    powers = list(range(starts_linear, starts_linear + TERMS))
    law = polynomial.polyfit(np.sqrt(depths + linear.pull), added, powers, w=np.sqrt(scale))
    first = 0.0 if rig.half_angle is None else float(depths[0])
    return Correction(law.tolist(), linear.pull, first, float(depths[-1]))


def correction(rig: Rig, tension: float, adhesion: float) -> Correction:
    """It is kept on the disk for later runs."""
    is_sharp = rig.half_angle is not None and rig.radius < 1 / TIP_CELLS
    rounded = (float(f"{value:.6g}") for value in (tension, adhesion))
    return _kept(Case(rig._replace(radius=0.0) if is_sharp else rig, *rounded))


@cache
def _kept(case: Case) -> Correction:
    key = f"{elastocap.__version__} {case}".encode() + Path(__file__).read_bytes()
    file = cache_folder() / "indentation" / f"{hashlib.sha256(key).hexdigest()[:32]}.json"
    with suppress(OSError, ValueError, TypeError):
        return Correction(*json.loads(file.read_bytes()))
    found = _solved(case)
    with suppress(OSError, OutputError):
        if found.last >= 1:  # A failure may have been the machine's.
            file.parent.mkdir(parents=True, exist_ok=True)
            storage.write_text(file, json.dumps(found))
    return found
