"""A body that passes through itself or its mirror image."""

import numpy as np
import pytest
from helpers import RUBBER, geo_mesh

import elastocap as ec
from elastocap.discrete.assembly.overlap import OverlapSearch


def overlap(model, deformation):
    system = model.system
    X = system.layout.nodes.x[:, : model.mesh.dim]
    u = (deformation(X) - X) / system.loaded.length
    system.loaded.load(system.layout.from_nodes(u), model.parameters)
    return OverlapSearch(system.loaded)()


def rolled(turns, length, pitch=0.0):
    """Bends a bar along x into a ring, or into a helix that rises by `pitch` in a turn."""

    def deformation(X):
        angle = 2 * np.pi * turns * X[:, 0] / length
        radius = length / (2 * np.pi * turns) - X[:, 1]
        rise = X[:, 2:] + pitch * angle[:, None] / (2 * np.pi)
        return np.column_stack([radius * np.sin(angle), -radius * np.cos(angle), rise])

    return deformation


@pytest.mark.parametrize("scale", [1.0, 1e-6])
@pytest.mark.parametrize(("turns", "crosses"), [(0.99, False), (1, False), (1.01, True), (2, True)])
def test_a_rolled_strip(turns, crosses, scale):
    mesh = ec.box_mesh((40 * scale, scale), (40, 2))
    model = ec.Model(mesh, RUBBER, geometry="plane-strain")
    assert (overlap(model, rolled(turns, 40 * scale)) is not None) == crosses


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize(
    ("turns", "pitch", "crosses"),
    [(0.98, 0, False), (1.2, 0, True), (1.2, 0.9, True), (2, 1.1, False)],
)
def test_a_coiled_bar(turns, pitch, crosses, simplices):
    model = ec.Model(ec.box_mesh((40, 1, 1), (40, 1, 1), simplices=simplices), RUBBER, degree=1)
    assert (overlap(model, rolled(turns, 40, pitch)) is not None) == crosses


@pytest.mark.parametrize(("turns", "crosses"), [(0.49, False), (0.51, True)])
def test_a_strip_that_reaches_its_mirror_plane(turns, crosses):
    supports = ec.Symmetry(on="xmin")
    model = ec.Model(ec.box_mesh((40, 1), (40, 2)), RUBBER, [], supports, geometry="plane-strain")
    found = overlap(model, rolled(turns, 40))
    assert (found and found.what) == ("its mirror image across x = 0" if crosses else None)


@pytest.mark.parametrize(("shift", "crosses"), [(0.9, False), (1.1, True), (3, True), (8, False)])
def test_a_piece_inside_another(shift, crosses, tmp_path):
    text = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 4, 4}; Disk(2) = {6, 2, 0, 1};'
    model = ec.Model(geo_mesh(tmp_path, text, size=0.5), RUBBER, geometry="plane-strain")
    found = overlap(model, lambda X: X - (X[:, :1] > 4.5) * np.array([shift, 0]))
    assert (found is not None) == crosses


def test_a_thin_curved_shell_does_not_cross_itself():
    """The outer face has slid along the inner one, so the chords between their nodes cross."""
    model = ec.Model(ec.box_mesh((6, 0.01), (3, 1)), RUBBER, geometry="plane-strain")
    bent = rolled(0.5, 6)
    assert overlap(model, lambda X: bent(X + 50 * X[:, 1:] * [1, 0])) is None


@pytest.mark.parametrize("shear", [0.0, 0.3])
@pytest.mark.parametrize(("gap", "crosses"), [(0.05, False), (0, False), (-0.05, True)])
def test_a_pillar_that_leans_against_the_next_cell(gap, crosses, shear, tmp_path):
    """Two pillars stand 2 apart across the periodic face, and each leans outwards."""
    text = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 8, 1};
    Rectangle(2) = {1, 1, 0, 1, 3}; Rectangle(3) = {6, 1, 0, 1, 3};
    BooleanUnion{ Surface{1}; Delete; }{ Surface{2, 3}; Delete; }"""
    faces = ec.Periodic(on=[ec.Where(x=0), ec.Where(x=8)], shear=shear)
    model = ec.Model(geo_mesh(tmp_path, text, size=1), RUBBER, (), faces, geometry="plane-strain")
    state, (x, y, _) = model.system.loaded, model.nodes.x.T
    lean = np.sign(x - 4) * (1 - gap / 2) * (y - 1).clip(0) / 3
    state.set_unknowns(
        state.layout.from_nodes(np.column_stack([lean, shear * (x + lean)]) / state.length)
    )
    found = OverlapSearch(state)()
    assert (found and found.what) == ("its periodic image" if crosses else None)
