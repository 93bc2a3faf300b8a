"""Columns that bend: azimuthal stability. `options` go to `solve`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

import elastocap as ec
from elastocap.problems import cylinder
from validation.report import Report


def column(kappa: float, **options: Any) -> ec.Result:
    """Compress a column of length 60, without surface energy, until it bends."""
    model = cylinder.model(kappa=kappa, length=60, cells=(2, 8), degree=4)
    stage = ec.Ramp("stretch", 0.998, at_critical="stop")
    return ec.solve(model, stage, azimuthal=[1], measures=cylinder.measures, **options)


def bending_in_2d_and_3d(folder: Path, size: float, **options: Any) -> tuple[ec.Result, ec.Result]:
    """A column with surface energy: wavenumber 1 on its section, and the whole body."""
    (folder / "column.geo").write_text(
        'SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 6, 1};'
    )
    mesh = ec.read_mesh(folder / "column.geo", size=size)
    solid = ec.Model(
        mesh,
        ec.NeoHookean(1.0, 4.0),
        ec.Isotropic(0.3, 0.2, on=lambda x: x[0] ** 2 + x[1] ** 2 > 0.999),
        ec.Support(on=[ec.Where(z=0), ec.Where(z=6)], uz="(stretch - 1) * z"),
        parameters={"stretch": 1.0},
    )
    section = ec.Model(
        ec.cylinder_mesh(6, (4, 24)),
        ec.NeoHookean(1.0, 4.0),
        ec.Isotropic(0.3, 0.2, on="mantle"),
        ec.Support(on=["bottom", "top"], uy="(stretch - 1) * y"),
        parameters={"stretch": 1.0},
    )
    stage = ec.Ramp("stretch", 0.7, at_critical="stop")
    return ec.solve(section, stage, azimuthal=[1], **options), ec.solve(solid, stage, **options)


def bending(report: Report) -> None:
    report.section("Azimuthal stability")
    for kappa, young in ((4.0, 2.8), (math.inf, 3.0)):
        force = -column(kappa, quiet=True).critical_points[0]["axial_force"]
        report.compare(
            f"Euler's load, L = 60, κ = {kappa:g}", math.pi**3 * young / 4 / 60**2, force, 1e-2
        )
    section, solid = bending_in_2d_and_3d(report.folder, size=0.4, quiet=True)
    report.compare(
        "m = 1 against 3D with surface energy: eigenvalue",
        solid["eigenvalue"][0],
        section["azimuthal.1"][0],
        1e-2,
    )
    report.compare(
        "the same: critical stretch",
        *(r.critical_points[0]["value"] for r in (solid, section)),
        1e-2,
    )
    crossings = []
    for alpha in (0.0, 0.3):
        result = cylinder.run(0.6, alpha, gamma=[8], azimuthal=[1, 2], quiet=True)
        (point,) = [p for p in result.critical_points if p["wavenumber"]]
        past = result["gamma"] > point["value"]
        report.require(
            f"λ = 0.6, α̃ = {alpha}: stable to m = 1 only past one γ̃, and always to m = 2",
            bool(
                np.array_equal(result["azimuthal.1"] > 0, past)
                and (result["azimuthal.2"] > 0).all()
            ),
        )
        crossings.append(f"{point['value']:.3f} for α̃ = {alpha}")
    report.note(
        "At λ = 0.6 and L = 30 the cylinder is unstable to bending below "
        f"γ̃ = {' and '.join(crossings)}. "
        "From there to γ̃ = 8 it is stable to m = 1 and 2, at the paper's onsets and with beads too."
    )
