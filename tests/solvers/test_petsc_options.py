"""PETSC_OPTIONS controls the Newton solves as it does in any PETSc program."""

import math
import re

import numpy as np
import pytest
from helpers import cli, petsc_options, refusal, slow_after, solve
from pytest import approx

import elastocap as ec
from elastocap import reference
from elastocap.problems import cylinder
from elastocap.solvers.linear.direct import DirectSolver
from elastocap.solvers.nonlinear.equations import Equations, Task
from elastocap.solvers.nonlinear.equilibrium import Equilibrium, Line, Step

RADIUS = reference.homogeneous_cylinder(1.2, 3.0)[0]
FREE_BODY = """
mesh = { shape = "cylinder", length = 2, cells = [1, 2] }
bulk = { model = "neo-hookean", mu = 1.0, kappa = inf }
surface = { model = "isotropic", gamma = 0.02 }
"""


def squeeze(options, **more):
    with petsc_options(options):
        return cylinder.run(1.2, length=4, gamma=[3], cells=(2, 4), degree=2, quiet=True, **more)


def residual_norms(log):
    """A list for each solve that -snes_monitor shows, if it takes a step."""
    solves = re.split(r"(?m)^(?= +0 SNES)", log)
    norms = [[float(n) for n in re.findall(r"Function norm (\S+)", part)] for part in solves]
    return [solve for solve in norms if len(solve) > 1]


@pytest.mark.parametrize(
    ("option", "reason", "is_met"),
    [
        ("-snes_rtol 1e-3", "FNORM_RELATIVE", lambda norm, first: norm < 1e-3 * first),
        ("-snes_atol 1e-4", "FNORM_ABS", lambda norm, first: norm < 1e-4),
    ],
)
def test_a_solve_ends_as_soon_as_its_tolerance_is_met(option, reason, is_met, capfd):
    result = squeeze(f"{option} -snes_monitor -snes_converged_reason")
    log = capfd.readouterr().out
    met = [[is_met(norm, norms[0]) for norm in norms] for norms in residual_norms(log)]
    assert f"CONVERGED_{reason}" in log and any(steps[-1] for steps in met)
    assert not any(any(steps[:-1]) for steps in met)
    assert result["radius_min"][-1] == approx(RADIUS, rel=1e-3)


def test_a_loose_tolerance_saves_iterations_of_snes_but_spoils_no_state():
    exact, loose = squeeze(""), squeeze("-snes_stol 1e-3")
    assert loose.summary["work"]["iterations"] < exact.summary["work"]["iterations"]
    assert loose["radius_min"][-1] == approx(RADIUS, rel=1e-6)
    assert not loose.summary["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ("-snes_linesearch_type bt -snes_linesearch_monitor", "Line search: Using full step"),
        ("-snes_linesearch_type cp -snes_view", "type: cp"),
        ("-snes_linesearch_type nleqerr -snes_view", "type: nleqerr"),
        ("-snes_type newtontr -snes_tr_delta0 1e-3 -snes_view", "type: newtontr"),
        ("-snes_lag_jacobian 2 -snes_view", "rebuilt every 2"),
    ],
)
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_petscs_methods_find_the_same_state(options, shown, solver, capfd):
    result = squeeze(options, solver=solver)
    assert shown in capfd.readouterr().out
    assert result["radius_min"][-1] == approx(RADIUS, rel=1e-9)
    assert not result.summary["warnings"]


def test_damping_makes_the_convergence_linear(capfd):
    squeeze("-snes_linesearch_damping 0.75 -snes_monitor")
    norms = np.array(residual_norms(capfd.readouterr().out)[-1])
    assert norms[4:8] / norms[3:7] == approx(0.25, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("options", ["-snes_type newtontr", "-snes_linesearch_type bt"])
def test_petscs_methods_pass_a_bifurcation(options):
    with petsc_options(options):
        result = cylinder.run(gamma=[4.7], cells=(2, 60), degree=2, quiet=True)
    assert result.critical_points[0]["value"] == approx(4.34563, rel=1e-5)
    assert result["radius_max"][-1] == approx(0.74921, rel=1e-3)


def jacobian_errors(log):
    return [float(n) for n in re.findall(r"\|\|J - Jfd\|\|_F/\|\|J\|\|_F = ([^,]+)", log)]


@pytest.mark.parametrize(
    "stage", [ec.Ramp("gamma", 0.2), ec.Arclength("gamma", 0.2, until={"energy": 1.5})]
)
def test_petsc_confirms_the_jacobian(stage, capfd):
    with petsc_options("-snes_test_jacobian"):
        solve(cylinder.model(1.2, length=2, cells=(1, 2), degree=2), stage)
    errors = jacobian_errors(capfd.readouterr().out)
    assert len(errors) > 3 and max(errors) < 1e-6


@pytest.mark.slow
def test_petsc_confirms_the_jacobian_of_a_free_mixed_body_on_two_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(FREE_BODY)
    job = ["run", tmp_path / "case.toml", "--no-plots", "--output", tmp_path / "out"]
    log = cli(*job, ranks=2, env={"PETSC_OPTIONS": "-snes_test_jacobian"})
    errors = jacobian_errors(log.stdout)
    assert errors and max(errors) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("bordered", [False, True])
def test_transpose_and_inverse_of_the_jacobian(bordered):
    """The trust region needs the first. This tangent is not symmetric, and its body is free."""
    model = ec.Model(
        ec.cylinder_mesh(2, (2, 2)), ec.NeoHookean(1, math.inf), loads=ec.Pressure(0.3, on="mantle")
    )
    system, solver = model.system, DirectSolver(model.system, symmetric=False)
    a, b, normal = np.random.default_rng(0).normal(size=(3, len(system.mass) + 1))
    at_rest = system.at_rest(model.parameters)
    step = Step(at_rest.history, Line.through(at_rest, "pressure", 2.0))
    task = Task(normal if bordered else None)
    equations = Equations(Equilibrium(system, solver), np.append(0 * system.mass, 0.3), step, task)
    equations.linearise(equations.start)
    assert a @ equations.multiply(b) == approx(equations.multiply_transposed(a) @ b, rel=1e-10)
    b[:-1] = solver.without_rigid_motion(b[:-1])
    np.testing.assert_allclose(equations.correction(equations.multiply(b)), b, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-snes_type ksponly", "-snes_type ksponly cannot apply: use newtonls or newtontr"),
        ("-snes_mf_operator", "-snes_mf_operator cannot apply"),
        ("-snes_linesearch_type bisect", "Line Search type bisect"),
        ("-snes_rtol tight", "tight has no numeric value"),
        ("-pc_type mumps", "PC type mumps"),
        ("-eps_type best", "EPS type given: best"),
    ],
)
def test_an_option_that_cannot_apply_is_refused_before_any_output(options, cause, tmp_path):
    with pytest.raises(ec.InputError, match=cause):
        squeeze(options, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_refusal_is_one_message_on_two_ranks(tmp_path):
    job = ["cylinder", "--cells", 2, 4, "--degree", 2, "--output", tmp_path]
    assert "type foo" in refusal(*job, ranks=2, env={"PETSC_OPTIONS": "-snes_linesearch_type foo"})


def test_options_without_effect_are_named_once():
    options = "-snes_rtl 1e-3 -snes_type newtontr -snes_linesearch_type bt -ksp_max_it 7"
    (warning,) = squeeze(options, solver="iterative", whole_body=False).summary["warnings"]
    assert set(re.findall(r"-\w+", warning)) == {
        "-snes_rtl",
        "-snes_linesearch_type",
        "-ksp_max_it",
        "-iterative_",
    }


def test_a_state_is_not_factorised_twice():
    """Reaching the first state costs as much whether or not a stage sets out from it."""
    model = cylinder.model(1.2, length=4, cells=(2, 4), degree=2)
    alone = solve(model).summary["work"]["factorisations"]
    idle_stages = [ec.Ramp("gamma", 0.0), ec.Ramp("alpha", 0.0)]
    assert solve(model, idle_stages).summary["work"]["factorisations"] == alone


@pytest.mark.parametrize(
    ("prefix", "kappa", "tolerance"),
    slow_after(1, [("mixed", math.inf, 1e-2), ("mixed", math.inf, 1e-9), ("iterative", 4.0, 1e-2)]),
)
def test_gmres_ends_at_the_users_tolerance_and_the_state_is_right(prefix, kappa, tolerance, capfd):
    options = f"-{prefix}_ksp_rtol {tolerance} -{prefix}_ksp_view"
    result = squeeze(options, kappa=kappa, solver="iterative")
    used = re.findall(rf"\({prefix}_\).*?relative=([^,]+)", capfd.readouterr().out, re.DOTALL)
    assert set(map(float, used)) == {tolerance}
    radius = reference.homogeneous_cylinder(1.2, 3.0, kappa=kappa)[0]
    assert result["radius_max"][-1] == approx(radius, 1e-8) and result["stable"].all()
