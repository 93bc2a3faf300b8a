"""Setting out from an earlier run."""

import math
import pickle
import shutil

import numpy as np
import pytest
from helpers import CASE, ROOT, cli, refusal, slow_after, solve, summary_of
from pytest import approx

import elastocap as ec
from elastocap import reference
from elastocap.problems import cylinder


def rod(**changes):
    return cylinder.model(**{"length": 2.0, "cells": (2, 2), "degree": 2} | changes)


def radius(state):
    return state["radius_max"]


def run(model, stages=(), **options):
    return solve(model, stages, measures=cylinder.measures, **options)


def exact(stretch=1.0, gamma=0.0, alpha=0.0, kappa=4.0):
    return approx(reference.homogeneous_cylinder(stretch, gamma, alpha, kappa)[0], rel=1e-8)


@pytest.mark.parametrize("way", ["memory", "pickled", "folder", "loaded"])
def test_a_ramp_goes_on_where_another_ended(way, tmp_path):
    on_disk = way in ("folder", "loaded")
    first = run(rod(), ec.Ramp("gamma", 1.0), output=tmp_path if on_disk else None)
    start = {
        "memory": lambda: first,
        "pickled": lambda: pickle.loads(pickle.dumps(first)),
        "folder": lambda: str(tmp_path),
        "loaded": lambda: ec.Result.load(tmp_path),
    }[way]()
    second = run(rod(), ec.Ramp("gamma", 2.0, report=[0.5, 1.5]), start=start)
    assert second["gamma"][0] == 1.0 and 1.5 in second["gamma"]
    assert radius(second.states[0]) == exact(gamma=1.0)
    assert radius(second.states[-1]) == exact(gamma=2.0)


def test_a_chain_of_runs_keeps_what_each_has_moved():
    model = rod()
    result = run(model, ec.Ramp("gamma", 1.0))
    result = run(model, ec.Ramp("stretch", 1.3), start=result)
    result = run(model, ec.Ramp("alpha", 0.2), start=result)
    assert radius(result.states[-1]) == exact(1.3, 1.0, 0.2)


def test_a_value_that_the_model_has_changed_is_reached_before_the_first_state():
    first = run(rod(), ec.Ramp("gamma", 1.0))
    second = run(rod(stretch=1.5, kappa=9.0), start=first)
    assert second.states[0]["parameters"]["gamma"] == 1.0
    assert radius(second.states[0]) == exact(1.5, 1.0, kappa=9.0)


def test_pressures_are_rescaled_for_another_modulus():
    def squeezed(mu):
        supports = [ec.Symmetry(on="xmin"), ec.Symmetry(on="ymin")]
        load = ec.Pressure(50.0, on=["xmax", "ymax"])
        bulk, mesh = ec.NeoHookean(mu, math.inf), ec.box_mesh((1, 1), (2, 2))
        return ec.Model(mesh, bulk, [], supports, load, geometry="plane-strain")

    second = solve(squeezed(1e3), start=solve(squeezed(100.0)), keep_fields=True)
    assert second.sample((0.3, 0.4)).pressure == approx(50.0)


@pytest.mark.slow
def test_the_start_keeps_a_branch_that_rest_would_not_lead_to():
    def beads():
        return cylinder.model(0.8, length=12.0, cells=(2, 12))

    uniform = run(beads(), ec.Ramp("gamma", 6.0, at_critical="stay"))
    kept = run(beads(), ec.Ramp("gamma", 6.2, at_critical="stay"), start=uniform)
    assert not kept["stable"].any() and radius(kept.states[-1]) == exact(0.8, 6.2)
    beaded = run(beads(), ec.Ramp("gamma", 6.0))
    kept = run(beads(), ec.Ramp("gamma", 6.2, at_critical="stay"), start=beaded)
    assert kept["stable"].all() and radius(kept.states[0]) == approx(radius(beaded.states[-1]))
    assert (kept["radius_max"] > 1.2 * kept["radius_min"]).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"cells": (2, 3)}, "mesh.cells was 4"), ({"degree": 3}, "degree was 2 and is now 3")],
)
def test_another_discretisation_is_refused(changes, cause):
    with pytest.raises(ec.InputError, match=cause):
        run(rod(**changes), start=run(rod()))


def test_a_start_that_is_no_run_or_would_be_lost_is_refused(tmp_path):
    with pytest.raises(ec.InputError, match="holds no checkpoint"):
        run(rod(), start=tmp_path)
    run(rod(), output=tmp_path)
    with pytest.raises(ec.InputError, match="both the start and the output"):
        run(rod(), start=tmp_path, output=tmp_path, overwrite=True)
    assert summary_of(tmp_path)["status"] == "complete"


def test_a_run_in_the_first_format_can_be_the_start(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path, dirs_exist_ok=True)
    result = ec.run_case(tmp_path / "case.toml", start=tmp_path / "run", quiet=True)
    assert 0 < result["gamma"][0] < 2
    radii = [reference.homogeneous_cylinder(1.2, g, 0, 4.0)[0] for g in result["gamma"]]
    np.testing.assert_allclose(1 + result["probes.rim.x"], radii, 1e-8)


@pytest.mark.full_size
def test_the_start_may_come_from_other_ranks_and_the_run_be_resumed(tmp_path):
    (tmp_path / "a.toml").write_text(CASE, encoding="utf-8")
    (tmp_path / "b.toml").write_text(CASE.replace("to = 0.5", "to = 0.9"), encoding="utf-8")
    cli("run", "a.toml", "--no-plots", ranks=2, cwd=tmp_path)
    job = ["run", "b.toml", "--no-plots", "--start", "out/a"]
    cli(*job, ranks=3, cwd=tmp_path)
    cli(*job, "--resume", cwd=tmp_path)
    result = ec.Result.load(tmp_path / "out/b")
    assert result["gamma"][[0, -1]].tolist() == [0.5, 0.9]
    assert 1 + result["probes.rim.x"][-1] == exact(1.2, 0.9, 0.1)
    assert "start was" in refusal(*job[:3], "--resume", cwd=tmp_path)


def test_a_script_keeps_its_own_option_of_that_name(tmp_path):
    given = {}

    def add_options(parser):
        parser.add_argument("--start", type=float)

    arguments = ["--start", "0.5", "--output", str(tmp_path)]
    assert ec.command("own", lambda **options: given.update(options), add_options, arguments) == 0
    assert given["start"] == 0.5


def mould(*supports, kappa=4.0, **options):
    """A block with a skin, which lies on a smooth floor against a mirror."""
    mesh = ec.box_mesh((1, 2), (3, 6))
    energies = ec.NeoHookean(1.0, kappa), ec.Fluid(0.1, on=["xmax", "ymax"])
    floor = [ec.Symmetry(on="xmin"), ec.Support(on="ymin", uy=0.0)]
    return ec.Model(mesh, *energies, [*supports, *floor], geometry="plane-strain", **options)


@pytest.mark.parametrize(
    ("grip", "shared", "stage"),
    [
        (ec.Support(on="ymax", ux=0.0, uy=0.0, name="grip"), {}, ec.Ramp("grip.uy", 3.0)),
        (ec.Support(on="ymax", uy=0.0), {}, ec.Ramp("support1.uy", -0.5)),
        (ec.Support(on="ymax", ux="s * x", uy="2 * s"), {"s": 0.0}, ec.Ramp("s", 1.5)),
        (ec.Support(on="ymax", uy=4.0), {}, []),
    ],
)
@pytest.mark.parametrize("kappa", slow_after(0, [4.0, math.inf]))
def test_a_body_that_is_released_finds_its_own_shape(grip, shared, stage, kappa, tmp_path):
    held = solve(mould(grip, kappa=kappa, parameters=shared), stage, output=tmp_path)
    free = solve(mould(kappa=kappa)).states[0]
    for start in (held, tmp_path):
        released = solve(mould(kappa=kappa), start=start).states[0]
        for name in ("energy", "max_displacement"):
            assert released[name] == approx(free[name], 1e-7)
        assert released["parameters"] == free["parameters"]


def test_a_support_that_stays_keeps_its_value_under_a_new_name():
    wall, lid = ec.Support(on="xmax", ux=0.0), ec.Support(on="ymax", uy=0.0)
    held = solve(mould(wall, lid), [ec.Ramp("ux", 0.2), ec.Ramp("support2.uy", 0.6)])
    released = solve(mould(lid), start=held)
    assert released["support1.uy"] == [0.6]
    assert released["energy"] == approx(solve(mould(ec.Support(on="ymax", uy=0.6)))["energy"])


def test_a_ramped_energy_must_not_be_lost_unawares():
    model = mould()
    bare = ec.Model(model.mesh, ec.NeoHookean(1.0, 4.0), geometry="plane-strain")
    with pytest.raises(ec.InputError, match=r"ended at gamma = 0\.2, but this model has no"):
        solve(bare, start=solve(model, ec.Ramp("gamma", 0.2)))
