"""Results do not change when a model is mirrored, turned, or given in other units."""

from functools import cache

import numpy as np
import pytest
from helpers import solve
from pytest import approx
from random_models import SUPPORTS, Frame, strip

import elastocap as ec
from elastocap.meshes.drawing import grid

pytestmark = pytest.mark.slow

FRAMES = {
    "mirrored": Frame(np.diag([-1.0, 1.0])),
    "upside down": Frame(np.diag([1.0, -1.0])),
    "on its side": Frame(np.array([[0.0, -1.0], [1.0, 0.0]])),
    "micrometres and pascals": Frame(length=1e-6, stress=3e3),
    "turned, in large units": Frame(-np.eye(2), length=250.0, stress=1e-7),
}


def in_original_frame(record, frame):
    """Return the numbers of a state or critical point as the original model would have them."""
    length, force = frame.length, frame.stress * frame.length
    units = dict.fromkeys(
        ["energy", "bulk_energy", "surface_energy", "load_potential"], force * length
    )
    units |= {"volume": length**2, "area": length, "max_displacement": length}
    numbers = {name: record[name] / unit for name, unit in units.items()}
    for name, reaction in record["reactions"].items():
        numbers[f"{name}.x"], numbers[f"{name}.y"] = frame.turn.T @ reaction[:2] / force
    for name, report in record.get("reports", {}).items():
        numbers |= {f"{name}.{key}": abs(report[key]) / force for key in report if "force" in key}
    return numbers


@cache
def original_state(kind, seed):
    return solve(strip(kind, seed), bloch=kind in ("periodic", "sheared")).states[0]


@pytest.mark.parametrize(("seed", "name"), list(enumerate(FRAMES)))
@pytest.mark.parametrize("kind", SUPPORTS)
def test_a_state(kind, seed, name):
    frame, expected = FRAMES[name], original_state(kind, seed)
    (state,) = solve(strip(kind, seed, frame), bloch="bloch" in expected).states
    numbers = in_original_frame(expected, Frame())
    assert in_original_frame(state, frame) == approx(numbers, rel=1e-6, abs=1e-9)
    assert state["stable"] == expected["stable"]
    eigenvalue = state["eigenvalue"] * frame.length**2 / frame.stress
    assert eigenvalue == approx(expected["eigenvalue"], rel=1e-2)


@cache
def buckling(name):
    """Return the stretch at which a sheared strip buckles once it is compressed."""
    model = strip("sheared", 0, FRAMES.get(name, Frame()))
    (point,) = solve(model, ec.Ramp("stretch", 0.5, at_critical="stop")).critical_points
    return point["value"]


@pytest.mark.parametrize("name", FRAMES)
def test_a_critical_point(name):
    assert buckling(name) == approx(buckling("original"), rel=1e-5)


def tube(frame):
    """Return a stretched tube with a mirror, a liquid inside and a pressure outside."""
    faces = {"inner": (0, 1.0), "outer": (0, 1.5), "middle": (1, 0.0), "end": (1, 2.0)}
    source = grid([1.0, 0.0], [1.5, 2.0], [2, 4], False, faces)
    source.points[:, :2] = frame.length * source.points[:, :2] @ frame.turn.T
    grip = ec.Grip(on="end", uy=0.3 * frame.length * frame.turn[1, 1])
    loads = [ec.Cavity(1.3, on="inner"), ec.Pressure(0.05 * frame.stress, on="outer")]
    parts = ec.NeoHookean(frame.stress, 4 * frame.stress), (), [ec.Symmetry(on="middle"), grip]
    return ec.Model(ec.Mesh(lambda: source), *parts, loads, geometry="axisymmetric")


@pytest.mark.parametrize("name", ["upside down", "micrometres and pascals"])
def test_a_body_of_revolution(name):
    frame = FRAMES[name]
    state, expected = (solve(tube(own)).states[0] for own in (frame, Frame()))
    energy = frame.stress * frame.length**3
    for key, unit in (("energy", energy), ("load_potential", energy), ("volume", frame.length**3)):
        assert state[key] / unit == approx(expected[key], rel=1e-6)
    pressure = state["reports"]["load1"]["pressure"] / frame.stress
    assert pressure == approx(expected["reports"]["load1"]["pressure"], rel=1e-6)
    assert state["stable"] == expected["stable"]
