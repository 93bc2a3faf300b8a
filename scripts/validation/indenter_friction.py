"""Friction on indenters, against Cattaneo and Mindlin, and against Spence."""

import math
from typing import Any

import elastocap as ec
from validation.report import Report

# The indenters have the radius 1, and are pressed to about this contact radius. The theories
# neglect the slope of the contact. At ten times this radius it widens Spence's c/a by 0.013.
RADIUS = 0.001
FRICTION = 0.3


def _model(geometry: str, cells: int, nu: float, extent: float, **keys: Any) -> ec.Model:
    """A half-space with so many `cells` along the contact radius."""
    is_solid, size = geometry == "3d", extent * RADIUS
    zone = {"at": (0, 0, 0)[: 2 + is_solid], "size": RADIUS / cells, "within": 1.05 * RADIUS}
    zone["slope"] = 0.9 if is_solid else 0.5
    whole = geometry != "axisymmetric"
    mesh = ec.layer_mesh(size, size, geometry=geometry, whole=whole, refine=zone)
    shape = "cylinder" if geometry == "plane-strain" else "sphere"
    indenter = ec.Indenter(shape, radius=1.0, on="top", **keys)
    return ec.Model(mesh, ec.NeoHookean(1.0, nu=nu), (), ec.Support(on="bottom"), indenter)


def _last(model: ec.Model, *stages: ec.Ramp) -> dict[str, float]:
    return dict(ec.solve(model, stages, quiet=True, plots=False).states[-1]["reports"]["load"])


def _sideways(report: Report) -> None:
    cylinder = _model("plane-strain", 20, 0.5, 60, friction=FRICTION, force=0.0)
    sphere = _model("3d", 5, 0.5, 20, friction=FRICTION)
    cases = [
        ("cylinder", 2, cylinder, ec.Ramp("force", math.pi * RADIUS**2), 0.7 * RADIUS**2),
        ("sphere", 3, sphere, ec.Ramp("depth", RADIUS**2), 0.25 * RADIUS**2),
    ]
    for name, root, model, pressing, slide in cases:
        last = _last(model, pressing, ec.Ramp("slide", slide))
        share = last["shear_force"] / (FRICTION * last["force"])
        what = f"{name} at Q/fP = {share:.2f}: c/a, against Cattaneo and Mindlin"
        found = last["stick_radius"] / last["contact_radius"]
        report.compare(what, (1 - share) ** (1 / root), found, 3e-2)


def _pressed(report: Report) -> None:
    for friction, ratio, cells in [(0.2266, 0.3, 65), (0.2987, 0.5, 40), (0.4012, 0.7, 30)]:
        model = _model("axisymmetric", cells, 0.0, 3000, friction=friction)
        last = _last(model, ec.Ramp("depth", RADIUS**2))
        what = f"sphere with ν = 0, f = {friction}: c/a, against Spence"
        report.compare(what, ratio, last["stick_radius"] / last["contact_radius"], 3e-2)
    model = _model("axisymmetric", 30, 0.0, 3000, friction=math.inf)
    force = _last(model, ec.Ramp("depth", RADIUS**2))["force"] / (8 / 3 * RADIUS**3)
    theory = math.log(3) * math.sqrt(0.9186)
    report.compare("bonded sphere with ν = 0: force / Hertz's, against Spence", theory, force, 1e-2)


def indenter_friction(report: Report) -> None:
    report.section("Friction on indenters")
    _sideways(report)
    _pressed(report)
