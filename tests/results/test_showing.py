"""Pictures, the notebook's page, and a run's signs of life."""

import math
import os
import pty
import select
import subprocess
import time
from functools import partial

import numpy as np
import pytest
from helpers import RUBBER, command, mirrors
from PIL import Image
from pytest import approx

import elastocap as ec
from elastocap.analysis import log
from elastocap.problems import cylinder
from elastocap.results.pictures import sections
from elastocap.results.pictures.scenes import title_of
from elastocap.results.stored_mesh import StoredMesh

solve = partial(ec.solve, quiet=True, plots=False)


def hollow_section(outer, geometry):
    """Of a ball whose cavity has been widened by hand, as it would be if incompressible."""
    mesh = ec.hollow_ball_mesh(0.4, outer_radius=outer, geometry=geometry)
    result = solve(ec.Model(mesh, RUBBER, [], mirrors("xyz" if mesh.dim == 3 else "y"), degree=1))
    stored = StoredMesh.of(result.summary["inputs"], result.archive[0])
    R = np.linalg.norm(stored.x, axis=1, keepdims=True)
    shift, planes = stored.x * ((R**3 + 2) ** (1 / 3) / R - 1), [(axis, 0.0) for axis in range(3)]
    size = np.linalg.norm(shift, axis=1)
    if mesh.dim == 2:
        return sections.flat_section(stored, shift, size).mirrored(planes)
    plane = sections.best_section_plane(stored, shift, planes)
    return sections.cut_section(stored, shift, size, plane).mirrored(planes)


@pytest.mark.parametrize("geometry", ["axisymmetric", pytest.param("3d", marks=pytest.mark.slow)])
def test_a_section_shows_the_whole_cavity_and_a_small_one_gets_a_close_up(geometry):
    section = hollow_section(40, geometry)
    ends = section.rest[section.edges]
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() == approx(82 * math.pi, rel=0.02)
    low, high = section.feature()
    assert low == approx(-high) and 3 ** (1 / 3) < high[0] < 10
    assert hollow_section(2, geometry).feature() is None


def rod():
    return cylinder.model(1.2, length=2.0, cells=(1, 2), degree=2)


def test_a_title_lists_the_moving_parameter_first():
    result = solve(rod(), ec.Ramp("gamma", 0.5))
    title = title_of(result.summary, result.states[-1]).replace("\xa0", " ")
    assert title == "gamma = 0.5, stretch = 1.2, mu = 1, kappa = 4: stable"


@pytest.mark.slow
def test_an_animation_has_a_frame_for_each_state(tmp_path):
    result = solve(rod(), ec.Ramp("gamma", 0.5), output=tmp_path, animate=True)
    assert Image.open(tmp_path / "path.gif").n_frames == len(result.states)
    assert not list(tmp_path.glob("*.png"))


def test_a_result_shows_itself_in_a_notebook_and_its_names_stay_text():
    result = solve(rod(), ec.Ramp("gamma", 0.5), measures=lambda _: {"<b>": 1.0})
    page = result._repr_html_()
    assert page.count("<img") == 2 and page.count("<tr>") == len(result.states) + 1
    assert "&lt;b&gt;" in page and "<b>" not in page


def test_a_log_gets_a_line_after_a_silence(monkeypatch, capsys):
    def slowly(model):
        time.sleep(0.2 * (model.parameters["gamma"] == 0.5))
        return {}

    monkeypatch.setattr(log, "PULSE", 0.05)
    solve(rod(), ec.Ramp("gamma", 0.5), measures=slowly, quiet=False)
    assert "stage 1 of 1, trying gamma = 0.5" in capsys.readouterr().out
    solve(rod(), ec.Ramp("gamma", 0.5), measures=slowly)
    assert not capsys.readouterr().out


def test_a_terminal_gets_a_bar():
    script = """
import sys
from elastocap.analysis.log import Log, Status
with Log(speaks=True) as log:
    log.status = lambda: Status("[red]γ", 0.25)
    sys.stdin.readline()
    log.say("a line")
"""
    ours, theirs = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": theirs, "env": os.environ | {"TERM": "xterm"}}
    process, shown = subprocess.Popen(command(program=["-c", script]), **pipes), b""
    while b"[red]" not in shown:
        assert select.select([ours], [], [], 60)[0], shown
        shown += os.read(ours, 65536)
    process.communicate(b"\n")
    assert process.returncode == 0 and b"25%" in shown and b"a line" in os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)
