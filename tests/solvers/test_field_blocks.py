"""The iterative solver with diffusive and condensed fields: gels, and surfaces that bend."""

import json
import math
from contextlib import closing

import numpy as np
import pytest
from helpers import ROOT, cli, solve
from pytest import approx
from validation import dynamics, patterns

import elastocap as ec
from elastocap.forms.declarations import Field, Role, Space
from elastocap.solvers.linear.choice import make_solver
from elastocap.solvers.stability import assessment

AT_REST = dynamics.swollen_radius(0.0)
ITERATIVE = {"solver": "iterative", "whole_body": False}
ON_RANKS = """
import json, sys
sys.path.insert(0, sys.argv[1])
import elastocap as ec
from validation import dynamics, patterns
models = [
    dynamics.gel_ball(0.1, 0.5, swelling=3.2),
    patterns.ball(ec.Helfrich(0.5, 1.0, 1.0), 0.3),
]
results = [ec.solve(own, solver="iterative", whole_body=False, quiet=True) for own in models]
if models[0].mesh.comm.rank == 0:
    print(json.dumps([[dynamics.radius_of(own)[0], own.states[0]["stable"]] for own in results]))
"""


@pytest.fixture
def without_factors(monkeypatch):
    """Keep the direct solver from standing in, as if the model were too large for it."""
    monkeypatch.setattr(assessment, "is_factorisable", lambda _: False)


def compare_solvers(system, tolerance):
    """Check a solve and a count against the direct solver's, and return iterations and count."""
    forces = system.mass * system.generic_vector()
    with closing(make_solver(system, "direct")) as direct:
        direct.update()
        exact, inertia = direct.solve(forces), direct.inertia()
    with closing(make_solver(system, "iterative")) as solver:
        solver.update()
        numbers = []
        solver.ksp.setMonitor(lambda _ksp, number, _norm: numbers.append(number))
        error = solver.solve(forces, tolerance) - exact
        iterations = np.count_nonzero(numbers)
        assert np.linalg.norm(error) < 100 * tolerance * np.linalg.norm(exact)
        assert solver.inertia() == inertia
    return iterations, inertia.negative


def load_with_pressure(model, parameters, duration):
    """Load the undeformed body with the uniform pressure that balances it best."""
    system, parameters = model.system, model.parameters | parameters
    uniform = 1.0 * (system.multiplier_mass > 0)
    forces = []
    for pressure in (0.0, 1.0):
        system.loaded.load(pressure * uniform, parameters, duration=duration)
        forces.append(system.residual() * (system.mass > 0))
    slope = forces[1] - forces[0]
    best = -(forces[0] @ slope) / (slope @ slope)
    system.loaded.load(best * uniform, parameters, duration=duration)
    return system


def test_a_derived_field_must_be_condensed():
    with pytest.raises(ValueError, match="a derived field and its multiplier must declare"):
        Field(Space.VECTOR, role=Role.DERIVED)


@pytest.mark.slow
def test_ramps_give_the_swollen_ball_in_as_few_steps_as_with_factors(without_factors):
    stages = [ec.Ramp("gamma", 1.0), ec.Ramp("potential", -0.01)]
    result = solve(dynamics.gel_ball(0.0, 0.2), stages, **ITERATIVE)
    expected = list(map(dynamics.swollen_radius, result["gamma"], result["potential"]))
    assert dynamics.radius_of(result) == approx(expected, rel=1e-4) and result["stable"].all()
    direct = solve(dynamics.gel_ball(0.0, 0.2), stages, whole_body=False)
    assert len(result.states) < 1.5 * len(direct.states)


@pytest.mark.slow
def test_a_layer_consolidates_as_terzaghi_says(without_factors):
    volume = AT_REST**3
    osmotic = dynamics.MIXING * (1 / (volume * (volume - 1)) - 2 * dynamics.CHI / volume**2)
    confined = (AT_REST**2 + 1) / volume + osmotic
    times, unit = np.array([0.1, 0.3]), dynamics.MIXING / ((1 - 1 / volume) * confined)
    loads = [ec.Bath(on="ymax"), ec.Traction(ty=-1e-5, on="ymax")]
    supports = [ec.Support(on="ymin"), ec.Roller(on="xmin"), ec.Roller(on="xmax")]
    mesh, gel = ec.box_mesh((0.1, 1), (1, 12)), dynamics.gel(AT_REST)
    model = ec.Model(mesh, gel, (), supports, loads, geometry="plane-strain")
    stage = ec.Time(times[-1] * unit, report=times * unit, tolerance=0.01)
    result = solve(model, stage, probes={"top": (0, 1)}, **ITERATIVE)
    k = np.pi * (np.arange(100) + 0.5)
    exact = -1e-5 / confined * (1 - np.exp(-np.outer(times, k**2)) @ (2 / k**2))
    assert [result.at(time=t)["probes"]["top"][1] for t in times * unit] == approx(exact, rel=0.01)
    assert result["stable"].all() and result["stable_relaxed"].all()


@pytest.mark.slow
def test_a_gel_thread_is_as_stable_as_an_incompressible_one_until_it_drains():
    """Its displacements' block is indefinite, and for some of these tensions nearly singular."""
    model = dynamics.thread(1.0, dynamics.gel(AT_REST), (4, 12))
    onset = patterns.beading_tension(0.5, 0.0) / AT_REST
    cases = [(0.8, 0, 0), (0.9, 0, 0), (0.97, 0, 0), (0.97, 1e3, 1), (1.03, 0, 1), (3, 0, 1)]
    for share, step, unstable in cases:
        system = load_with_pressure(model, {"gamma": share * onset}, step)
        assert compare_solvers(system, 1e-5)[1] == unstable


@pytest.mark.slow
def test_a_helfrich_cylinder_beads_at_its_tension(without_factors):
    exact = patterns.beading_tension(0.5, 0.5)
    assert patterns.beading(8, **ITERATIVE)["value"] == approx(exact, rel=2e-4)


@pytest.mark.slow
def test_every_unstable_wave_of_a_helfrich_cylinder_is_counted():
    ends = [ec.Symmetry(on=end) for end in ("bottom", "top")]
    mesh, law = ec.cylinder_mesh(5 * math.pi, (3, 20)), ec.Helfrich(0.5, on="mantle")
    onsets = [patterns.beading_tension(waves / 5, 0.5) for waves in range(1, 5)]
    for gamma in (5.0, 40.0):
        model = ec.Model(mesh, patterns.GEL, law, ends)
        solve(model, ec.Ramp("gamma", gamma, at_critical="stay"), whole_body=False)
        assert compare_solvers(model.system, 1e-8)[1] == sum(gamma > onset for onset in onsets)


@pytest.mark.slow
def test_a_steigmann_ogden_sinusoid_flattens(tmp_path, without_factors):
    model = patterns.sinusoid(tmp_path, ec.SteigmannOgden(0.5, gamma=1.0, on="top"))
    assert solve(model, **ITERATIVE)["stable"].all()
    assert patterns.flattening(model) == approx(2.5 / 3.5, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "cases"),
    [
        (
            lambda size: dynamics.gel_ball(0.0, 1.5 * size, swelling=AT_REST),
            [({}, duration) for duration in (0, 1e-2, 1e4)],
        ),
        (
            lambda size: patterns.ball(ec.Helfrich(1.0, 2.0), size),
            [({"bending": k}, math.inf) for k in (0, 1e-3, 1e3)],
        ),
    ],
    ids=["gel", "bending"],
)
def test_iterations_stay_few_on_any_mesh_for_any_step_or_modulus(build, cases):
    """Unpreconditioned, they would grow at least fourfold from one mesh to the other."""
    most = []
    for size in (0.12, 0.03):
        model, counts = build(size), []
        for changes, duration in cases:
            parameters = model.parameters | changes
            model.system.loaded.load(0 * model.system.mass, parameters, duration=duration)
            counts.append(compare_solvers(model.system, 1e-8)[0])
        most.append(max(counts))
    assert most[1] < min(2 * most[0], 40)


@pytest.mark.slow
def test_two_ranks_give_the_radii_of_a_gel_and_of_a_ball_that_bends():
    printed = cli(ROOT / "scripts", program=["-c", ON_RANKS], ranks=2).stdout
    (gel, is_gel_stable), (ball, is_ball_stable) = json.loads(printed)
    assert gel * 3.2 / 1.5 == approx(dynamics.swollen_radius(0.1 * 3.2 / 1.5), rel=1e-4)
    assert ball == approx(patterns.ball_radius(1, 0.5, 1), rel=1e-4)
    assert is_gel_stable and is_ball_stable
