"""The tables and figures of the paper's numerical section."""

import math
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import elastocap as ec
from elastocap import reference
from elastocap.problems import cube, cylinder, liquid_bridge, sphere
from elastocap.results.pictures import views
from validation import branches, tables
from validation.report import Report


def shapes(
    result: ec.Result, parameter: str, values: list[float], axisymmetric: bool = False
) -> list[Path]:
    """Pictures of the states at these values of the parameter."""
    body = {
        "axisymmetric": axisymmetric,
        "mirrors": [] if axisymmetric else [(i, 0.0) for i in range(3)],
    }
    paths = []
    for value in values:
        step = int(np.flatnonzero(result[parameter] == value)[-1])
        paths.append(result.folder / f"shape-{step}.png")
        view = body | {"title": f"{parameter} = {value:g}", "at_rest": False}
        views.render(result.folder / "solution.xdmf", {paths[-1]: step}, view)
    return paths


def bridges(report: Report) -> None:
    report.section("Liquid bridge: neck radius at load 360")
    profiles, bodies = [], []
    for (model, prestretch), (film, neck) in tables.NECKS.items():
        result = liquid_bridge.run(
            model, prestretch=prestretch, **report.options(f"bridge-{model}-{prestretch}", True)
        )
        report.compare(
            f"{model}, prestretch {prestretch}",
            neck,
            result["neck_radius"][-1],
            3e-4,
            absolute=True,
        )
        profiles.append(result.folder / "profiles.png")
        limit = liquid_bridge.run(model, prestretch=prestretch, load=36000, quiet=True)
        report.compare(
            "the same at load 36000, against the pure film",
            film,
            limit["neck_radius"][-1],
            3e-5,
            absolute=True,
        )
    for model in ("gamma", "alpha"):
        neck = tables.NECKS[model, 1.0][1]
        result = liquid_bridge.run(
            model, geometry="3d", **report.options(f"bridge-3d-{model}", True)
        )
        report.compare(
            f"{model}, 3D quarter",
            neck,
            result.at(**{model: 360})["neck_radius"],
            3e-3,
            absolute=True,
        )
        bodies.append(result.folder / "body.png")
    bricks = liquid_bridge.run("alpha", geometry="3d", degree=1, quiet=True)["neck_radius"][-1]
    report.compare(
        "alpha, the paper's 4,410 bricks, against the authors' code",
        0.825372,
        bricks,
        1e-5,
        absolute=True,
    )
    linear = liquid_bridge.bridge(cells=(14, 30), degree=1, geometry="3d", formulation="locked")
    stage = ec.Ramp("gamma", 360, at_critical="stop")
    sliding = ec.solve(linear, stage, quiet=True, whole_body=False)
    report.note(
        f"With γ those bricks turn unstable at γ̃ = {sliding.critical_points[0]['value']:.3g}."
    )
    report.collage(
        "bridge-profiles", "Profiles without (left) and with prestretch 1.5", profiles, height=240
    )
    report.collage("bridge-shapes", "The 3D bridges, γ and α", bodies, height=260)


def cubes(report: Report) -> None:
    report.section("Cube: face and edge radius")
    results = {
        model: cube.run(model, **report.options(f"cube-{model}", True)) for model in tables.CUBE
    }
    for model, result in results.items():
        for load, radii in tables.CUBE[model].items():
            state = result.at(**{model: load})
            report.compare(
                f"{model} = {load}", radii, (state["face_radius"], state["edge_radius"]), 1e-3
            )
        report.compare(f"{model}: volume", 8, result["volume"][-1], 1e-8)
    first, point = results["alpha"].critical_points
    report.require(
        "the α cube loses stability to three modes that are antisymmetric about its mirrors",
        first["multiplicity"] == 3 and bool(first["antisymmetric_about"]),
    )
    report.require("its first symmetric mode is a double one", point["multiplicity"] == 2)
    octant: dict[str, Any] = {"load": 10, "quiet": True, "whole_body": False}
    finer = cube.run("alpha", mesh_size=0.1, **octant).critical_points[0]
    whole = cube.run(
        "alpha", load=10, mesh_size=0.25, symmetry="none", **report.options("cube-whole", True)
    )
    coarse = cube.run("alpha", mesh_size=0.25, **octant).critical_points[0]
    found = "; ".join(
        f"{p['value']:.3f} ({p['multiplicity']} modes)" for p in whole.critical_points
    )
    report.note(
        f"The symmetric mode turns unstable at α̃ = {coarse['value']:.3f}, {point['value']:.3f} and "
        f"{finer['value']:.3f} for mesh sizes 1/4, 1/7 and 1/10; the bifurcation is "
        f"{point['criticality']}. Up to α̃ = 10 the whole cube, at mesh size 1/4, "
        f"has critical points at {found}."
    )
    pictures = [
        path for model, r in results.items() for path in shapes(r, model, list(cube.PAPER_LOADS))
    ]
    report.collage("cube-shapes", "The cube under γ (top) and α", pictures, columns=5, height=170)
    report.collage(
        "cube-outlines",
        "Diagonal outlines",
        [r.folder / "profiles.png" for r in results.values()],
        height=280,
    )
    modes = [results["alpha"].folder / "mode-1.png", whole.folder / "mode-1.png"]
    report.collage(
        "cube-mode",
        "The α cube's first critical mode, in the octant and in the whole cube",
        modes,
        height=260,
    )


def spheres(report: Report) -> None:
    report.section("Sphere: equator and pole radius")
    outlines, pictures = [], []
    for model, term in product(("gamma", "alpha"), ("eta", "beta")):
        options = report.options(f"sphere-{model}-{term}", True)
        result = sphere.run(model, term, formulation="paper", **options)
        outlines.append(result.folder / "profiles.png")
        for ratio, radii in tables.LOCKED_SPHERE.items():
            state = result.at(**{term: 10 * ratio})
            ours = state["equator_radius"], state["pole_radius"]
            if model == "gamma":
                report.compare(f"locked tetrahedra, {term}/gamma = {ratio}", radii, ours, 2e-2)
            else:
                affine = reference.best_affine_sphere(0, 10, 10 * ratio)
                report.compare(
                    f"the same, {term}/alpha = {ratio}, against the best affine map",
                    affine,
                    ours,
                    3e-2,
                )
        if term == "beta":
            pictures += shapes(result, term, [10 * ratio for ratio in sphere.PAPER_RATIOS])
    for (model, fibres, eta), radii in tables.FREE_SPHERE.items():
        end = sphere.run(
            model, ratio=[eta / 10], formulation="mixed", fibres=fibres, quiet=True
        ).states[-1]
        report.compare(
            f"mixed, {model} = 10, {fibres} η = {eta}",
            radii,
            (end["equator_radius"], end["pole_radius"]),
            1e-3,
        )
    ends = []
    for size in (0.08, 0.04, 0.02):
        try:
            ends.append(
                sphere.run(ratio=[2], fibres="uniform", mesh_size=size, quiet=True)["eta"][-1]
            )
        except ec.SolverError as error:
            ends.append(error.result["eta"][-1])
    report.require(
        "mixed, γ = 10, uniform fibres: the branch ends sooner on finer meshes",
        ends[0] > ends[1] > ends[2],
    )
    report.note(
        f"That branch ends at η = {ends[0]:.2g}, {ends[1]:.2g} and {ends[2]:.2g} "
        "for mesh sizes 0.08, 0.04 and 0.02."
    )
    report.collage(
        "sphere-outlines",
        "Locked outlines for γ (top) and α, with η (left) and β",
        outlines,
        height=300,
    )
    report.collage(
        "sphere-shapes",
        "Locked shapes with the β term, for γ (top) and α",
        pictures,
        columns=5,
        height=170,
    )


def _onset(**options: float) -> float:
    return float(cylinder.run(onset_only=True, quiet=True, **options).critical_points[0]["value"])


def onsets(report: Report) -> None:
    report.section("Cylinder: onset γ̃")
    for length, value in tables.LENGTHS.items():
        report.compare(f"λ = 0.6, L = {length}", value, _onset(stretch=0.6, length=length), 1e-5)
    report.compare("λ = 0.6, L = ∞, semi-analytical", 5.433273, reference.cylinder_onset(0.6), 1e-5)
    report.compare("incompressible, λ = 1, L = 30", 6.066532, _onset(kappa=math.inf), 1e-4)
    stretches, alphas = (sorted({key[i] for key in tables.ONSETS}) for i in (0, 1))
    caption = "The onset: infinite cylinder (lines), and `StabilityBoundary` at L = 30 (dots)"
    with report.figure("onsets", caption, "γ / μR", "stretch") as axes:
        for index, alpha in enumerate(alphas):
            ours = [_onset(stretch=stretch, alpha=alpha) for stretch in stretches]
            report.compare(
                f"α̃ = {alpha}, λ = 0.6, 1, 1.4",
                [tables.ONSETS[s, alpha][0] for s in stretches],
                ours,
                1e-5,
            )
            grid = np.linspace(0.5, 1.6, 45)
            axes.plot(
                [reference.cylinder_onset(s, alpha) for s in grid],
                grid,
                f"C{index}",
                label=f"α̃ = {alpha}",
            )
            axes.plot(
                *np.transpose(branches.onset_boundary(alpha, quiet=True)["points"]),
                f"C{index}.",
                ms=3,
            )
            axes.plot(ours, stretches, f"C{index}x")


def beads(report: Report) -> None:
    report.section("Cylinder: largest radius, least radius and energy of the beads")
    pictures, profiles = [], []
    for alpha, states in tables.BEADS.items():
        gammas = [1, 5.15, *states] if alpha else list(cylinder.PAPER_GAMMAS)
        result = cylinder.run(alpha=alpha, gamma=gammas, **report.options(f"beads-{alpha}", True))
        for gamma, expected in states.items():
            ours = [result.at(gamma=gamma)[key] for key in ("radius_max", "radius_min", "energy")]
            report.compare(f"α̃ = {alpha}, γ̃ = {gamma}", expected, ours, 1e-3)
        report.require(f"α̃ = {alpha}: every state is stable", bool(result["stable"].all()))
        profiles += [result.folder / "bifurcation.png", result.folder / "profiles.png"]
        pictures += [] if alpha else shapes(result, "gamma", [7.2], axisymmetric=True)
    report.collage("beads", "Diagram and profiles for α̃ = 0 (top) and 0.3", profiles, height=230)
    report.collage("beaded-cylinder", "The cylinder at γ̃ = 7.2", pictures, height=260)
