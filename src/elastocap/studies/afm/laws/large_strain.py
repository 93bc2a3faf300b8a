"""This module computes by finite elements how large strain changes the force of a tip.

The sample is neo-Hookean. The unit of length is the greatest depth, and μ = 1, so one solve serves
all curves of that depth.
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
from elastocap.analysis.stages.static import Ramp
from elastocap.base import parallel
from elastocap.base.cache import cache_folder
from elastocap.base.errors import InputError, OutputError, SolverError
from elastocap.forms.bulk import NeoHookean
from elastocap.forms.obstacles import Indenter
from elastocap.forms.surface import Fluid
from elastocap.meshes.layers import layer_mesh
from elastocap.model.model import Model
from elastocap.model.supports.displacement import Support
from elastocap.results import storage
from elastocap.results.storage import Array
from elastocap.studies.afm.laws.rig import Rig
from elastocap.studies.afm.laws.small_strain import Branch, branch

# The force is recorded at these fractions of the depth. Shallower contacts have too few cells.
DEPTHS = np.linspace(0.3, 1, 15) ** 2
# The mesh has this many cells across the widest contact, and this many within the depth under a
# sharp tip, which would tear finer ones.
CONTACT_CELLS, TIP_CELLS = 30, 25
# Below this half-angle, the force of a sharp tip is too high in proportion to cell size over depth.
SINGULAR_ANGLE = 30.0
# A body this many contact radii deep is within 0.02% of a half-space.
HALF_SPACE = 1e4
# A layer is this many times as wide as the length over which the surface's motion decays.
LAYER_WIDTH = 12.0
# A polynomial with this many terms follows the correction on a thin layer, and still smooths the
# steps from cell to cell.
TERMS = 4
# A solve that ends with fewer states than this gives no correction.
LEAST_STATES = 5


class Case(NamedTuple):
    """A Case holds the dimensionless geometry, tension and adhesion of one solve."""

    rig: Rig
    tension: float
    adhesion: float


class Correction(NamedTuple):
    """A Correction is the force that large strain adds to a `Branch`, divided by its scale.

    It is a polynomial in √(depth + `pull`), is constant below the depth `first`, and is valid up to
    the depth `last`. The mesh under a sharp tip adds an error of `bias`/depth, which the correction
    leaves out.
    """

    coefficients: list[float]
    pull: float = 0.0
    first: float = 0.0
    last: float = 0.0
    bias: float = 0.0

    def at(self, depth: Array) -> Array:
        """Evaluate the correction at these depths.

        Beyond the last depth, which only the trials of a fit exceed, it is extrapolated linearly.
        """
        fitted_polynomial, root = (
            polynomial.Polynomial(self.coefficients),
            np.sqrt(depth.clip(self.first, 2) + self.pull),
        )
        inside = root.clip(max=math.sqrt(self.last + self.pull))
        return np.asarray(
            fitted_polynomial(inside) + fitted_polynomial.deriv()(inside) * (root - inside)
        )


def _model(case: Case, linear: Branch) -> Model:
    """Build the model of a case, with a mesh graded to the contact that `linear` predicts."""
    rig, tension, adhesion = case
    contact = float(np.interp(1.0, linear.depth, linear.non_adhesive.radius))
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


def _compute_correction(case: Case) -> Correction:
    """Solve a case by finite elements, and fit its correction to the forces."""
    rig, linear = case.rig, branch(*case)
    forces = _forces(case, linear)
    if len(forces) < LEAST_STATES:
        return Correction([0.0])
    depths = DEPTHS[: len(forces)]
    scale = linear.scale(depths)
    added = (forces - CubicSpline(linear.depth, linear.force)(depths)) / scale
    plain_cone = Case(Rig(0.0, rig.half_angle, math.inf, rig.nu), 0.0, 0.0)
    if case == plain_cone:  # This case has no length scale, so only the mesh tells depths apart.
        level, bias = polynomial.polyfit(1 / depths, added, 1, w=depths**3)
        return Correction([float(level)], last=math.inf, bias=float(bias))
    if not rig.radius and (rig.half_angle or 0) < SINGULAR_ANGLE:
        added -= _cached_correction(plain_cone).bias / depths
    # Under a round tip without adhesion, the strain and so the correction start from zero.
    starts_linear = rig.half_angle is None and not case.adhesion
    powers = list(range(starts_linear, starts_linear + TERMS))
    law = polynomial.polyfit(np.sqrt(depths + linear.pull), added, powers, w=np.sqrt(scale))
    first = 0.0 if rig.half_angle is None else float(depths[0])
    return Correction(law.tolist(), linear.pull, first, float(depths[-1]))


def correction(rig: Rig, tension: float, adhesion: float) -> Correction:
    """Return the large-strain correction for a dimensionless case.

    The result is cached on disk for later runs.
    """
    is_sharp = rig.half_angle is not None and rig.radius < 1 / TIP_CELLS
    rounded = (float(f"{value:.6g}") for value in (tension, adhesion))
    return _cached_correction(Case(rig._replace(radius=0.0) if is_sharp else rig, *rounded))


@cache
def _cached_correction(case: Case) -> Correction:
    """Return the correction of a case from the cache on disk, or compute and store it."""
    key = f"{elastocap.__version__} {case}".encode() + Path(__file__).read_bytes()
    file = cache_folder() / "indentation" / f"{hashlib.sha256(key).hexdigest()[:32]}.json"
    with suppress(OSError, ValueError, TypeError):
        return Correction(*json.loads(file.read_bytes()))
    result = _compute_correction(case)
    with suppress(OSError, OutputError):
        if result.last >= 1:  # A failed solve is not stored, as the machine may have caused it.
            file.parent.mkdir(parents=True, exist_ok=True)
            storage.write_text(file, json.dumps(result))
    return result
