"""Whole cycles of a tip from finite elements, and what `afm` recovers from them."""

import math
from functools import cache

import numpy as np
from scipy.interpolate import PchipInterpolator

import elastocap as ec
from elastocap.problems import indentation
from validation.cantilevers import depth_in_time, ting
from validation.force_curves import CONTACT, YOUNG, noise
from validation.report import Report

RADIUS = 5e-6
# The finite elements have μ = R = 1, so this is their unit of force.
UNIT_FORCE = YOUNG / 3 * RADIUS**2
NOISE = 3e-3


def _forces(model: ec.Model, stages: list) -> list[tuple[dict[str, float], float]]:
    """Return the parameters and the force of each state whose contact the cells resolve."""

    def load(body: ec.Model) -> dict[str, float]:
        return {"load": body.reports()["tip"]["force"]}

    result = ec.solve(model, stages, measures=load, quiet=True, keep_fields=False, whole_body=False)
    resolved = [state for state in result.states if state["load"] is not None]
    return [(state["parameters"], state["load"]) for state in resolved]


@cache
def relaxing(depth: float, holding: float) -> PchipInterpolator:
    """Return the force by the time on a solid with μ(t) = 1 + 3 exp(-t), in `ting`'s motion."""
    sizes = indentation.sphere_scales(depth, 0.0, 0.0, math.inf)
    around = {"at": (0, 0), "size": sizes.contact / 5, "within": sizes.contact}
    width = indentation.HALF_SPACE * sizes.contact
    model = ec.Model(
        ec.layer_mesh(width, width, refine=[around, *sizes.refine]),
        ec.NeoHookean(mu=1.0, kappa=math.inf, mu_v=3.0, tau=1.0),
        supports=[ec.Support(on="bottom"), ec.Support(on="side", ux=0.0)],
        loads=ec.Indenter("sphere", on="top", name="tip", radius=1.0),
    )
    steps = np.linspace(0, 1, 21)[1:]
    stages = [ec.Time(1, move={"depth": depth}, report=steps)]
    stages += [ec.Time(1 + holding, report=1 + holding * steps)] if holding else []
    stages += [ec.Time(2 + holding, move={"depth": 0.0}, report=1 + holding + steps)]
    by_time = {values["time"]: force for values, force in _forces(model, stages)}
    return PchipInterpolator(*zip(*sorted(by_time.items()), strict=True))


def _with_noise(force: np.ndarray) -> np.ndarray:
    return UNIT_FORCE * (force + NOISE * np.ptp(force) * noise(len(force)))


def relaxing_cycle(depth: float, holding: float) -> dict[str, np.ndarray]:
    times = np.linspace(-2, 4 + holding, 2000)
    force = relaxing(depth, holding)(times.clip(0, 2 + holding))
    depths = CONTACT + RADIUS * depth * depth_in_time(times, holding)
    return {"time": times, "depth": depths, "force": _with_noise(force)}


def sticky_cycle(depth: float, adhesion: float, tension: float) -> dict[str, np.ndarray]:
    """Return a cycle on an adhesive solid, whose tip lets go soon after the greatest pull."""
    sizes = indentation.sphere_scales(depth, tension, adhesion, math.inf)
    keys = {"radius": 1.0, "adhesion": adhesion, "depth": sizes.clear / 2}
    tip = ec.Indenter("sphere", on="top", name="tip", **keys)
    last = 1.2 * ec.reference.sphere_pull_off(adhesion, tension).depth
    stages = [ec.Ramp("depth", depth), ec.Ramp("depth", last, report=np.linspace(depth, last, 40))]
    states = _forces(indentation.model(tip, tension, math.inf, sizes), stages)
    depths, forces = np.array([(values["depth"], force) for values, force in states]).T
    back = dict(zip(depths[depths.argmax() :], forces[depths.argmax() :], strict=True))
    law = PchipInterpolator(*zip(*sorted(back.items()), strict=True))
    x = np.linspace(min(-2 * depth, 4 * last), depth, 1000)
    inward, outward = (np.where(x > end, law(x), 0.0) for end in (0.0, last))
    depths = CONTACT + RADIUS * np.append(x, x[::-1])
    return {"depth": depths, "force": _with_noise(np.append(inward, outward[::-1]))}


def _standard_solid(depth: float, holding: float) -> np.ndarray:
    """Return the values of E, E_v and tau that `afm` finds in a cycle, and their errors."""
    found = ec.afm(relaxing_cycle(depth, holding), RADIUS, viscoelastic="standard", quiet=True)
    return np.transpose([found.parameters[name] for name in ("E", "E_v", "tau")])


def force_cycles(report: Report) -> None:
    report.section("Cycles of force curves")
    times, depth = np.array([0.5, 1, 1.25, 1.5, 1.75]), 1e-3
    exact = ting(times, lambda time: 1 + 3 * math.exp(-time))
    solved = relaxing(depth, 0.0)(times) / (16 / 3 * depth**1.5)
    what = "Ting's force at t = 0.5, 1, 1.25, 1.5, 1.75, by finite elements at d = R/1000"
    report.compare(what, list(exact), list(solved), 0.01, absolute=True)

    exact = [YOUNG, 3 * YOUNG, 1.0]
    values, errors = _standard_solid(1e-3, 0.0)
    report.compare("E, Eᵥ and τ from a cycle to d = R/1000 without a hold", exact, [*values], None)
    report.require("they lie within two standard errors", all(abs(values - exact) < 2 * errors))
    # Ting's method is a theory of small strain, so this row only shows how far it carries.
    values, _ = _standard_solid(0.3, 2.0)
    report.compare("the same at d = 0.3R, with a hold of 2τ", exact, [*values], None)

    unit = YOUNG / 3 * RADIUS
    for depth, adhesion, tension in [(0.05, 1e-3, 0.0), (0.05, 1e-3, 0.2), (0.4, 0.05, 0.0)]:
        cycle = sticky_cycle(depth, adhesion, tension)
        (row,) = ec.afm(cycle, RADIUS, tension=tension * unit, quiet=True).curves
        what = f"E, and W from the {row['adhesion_from']}, at W = {adhesion:g}μR, Υ = {tension:g}μR"
        report.compare(what, [YOUNG, adhesion * unit], [row["E"], row["adhesion"]], 0.03)
