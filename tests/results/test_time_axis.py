"""The time that ParaView shows for the states of solution.xdmf."""

import numpy as np
import pytest
import pyvista
from helpers import RUBBER, solve
from pytest import approx

import elastocap as ec
from elastocap.results.xdmf import strictly_increasing


def pulled_bar():
    supports = [ec.Symmetry(on="bottom"), ec.Support(on="top", uy=0.0)]
    return ec.Model(ec.cylinder_mesh(1, (1, 1)), RUBBER, supports=supports)


def test_a_run_in_time_shows_its_time_also_after_a_resume(tmp_path):
    def run(stop_after, **options):
        def measures(model):
            if model.parameters.get("time", 0) > stop_after:
                raise ec.Interrupted("enough")
            return {}

        stages = [ec.Time(2e-7, move={"uy": 0.5}, report=[0.5e-7]), ec.Time(3e-7)]
        return solve(pulled_bar(), stages, output=tmp_path, measures=measures, **options)

    with pytest.raises(ec.Interrupted):
        run(stop_after=1e-7)
    result = run(stop_after=np.inf, resume=True)
    reader = pyvista.get_reader(tmp_path / "solution.xdmf")
    assert reader.time_values == approx(result["time"], rel=1e-6, abs=0)
    for step, time in enumerate(reader.time_values):
        reader.set_active_time_value(time)
        shown = reader.read()["displacement"]
        assert shown[:, 1].max() == approx(min(time / 4e-7, 0.5))
        assert shown == approx(result.field("displacement", step))


def test_a_run_with_a_ramp_numbers_its_states(tmp_path):
    result = solve(pulled_bar(), [ec.Ramp("uy", 0.1), ec.Time(0.5)], output=tmp_path)
    reader = pyvista.get_reader(tmp_path / "solution.xdmf")
    assert reader.time_values == list(range(len(result.states)))


@pytest.mark.parametrize("times", [[0, 0, 0, 1e-12, 1, 1, 2], [0, 1e-9, 1e9, 1e9, 1e9], [3, 3]])
def test_repeated_times_are_told_apart(times):
    axis = strictly_increasing(times)
    assert (np.diff(axis) > 0).all() and axis == approx(times, rel=1e-6, abs=1e-17)
