"""The stresses that are written, against closed forms."""

import numpy as np
import pytest
from helpers import RUBBER, block, deform

import elastocap as ec
from elastocap.discrete.fields import NodalFields


def test_stresses_equal_the_papers_closed_forms():
    F = np.array([[1.2, 0.3, 0.0], [0.1, 0.8, 0.2], [0.0, -0.1, 1.1]])
    model = block(ec.Isotropic(0.8, 0.5, on="zmax"))
    fields = NodalFields(deform(model, F))()
    F_hat, normal = F @ np.diag([1, 1, 0]), np.cross(F[:, 0], F[:, 1])
    J_hat, J = np.linalg.norm(normal), np.linalg.det(F)
    surface = 0.5 * F_hat @ F_hat.T / (J_hat * np.linalg.norm(F_hat))
    surface += 0.8 * (np.eye(3) - np.outer(normal, normal) / J_hat**2)
    top = model.system.layout.nodes.x[:, 2] > 0.5
    np.testing.assert_allclose(fields["surface_stress"], np.outer(top, surface), atol=1e-12)
    cauchy = (F @ F.T - np.eye(3) + 2 * (J**2 - 1) * np.eye(3)) / J
    np.testing.assert_allclose(fields["cauchy_stress"], np.tile(cauchy.ravel(), (8, 1)), atol=1e-12)
    np.testing.assert_allclose(fields["J"], J)


@pytest.mark.slow
@pytest.mark.parametrize("simplices", [False, True])
def test_varying_surface_stress_lands_on_the_right_nodes(simplices):
    mesh = ec.box_mesh((1, 1, 1), (2, 2, 2), simplices=simplices)
    model = ec.Model(mesh, RUBBER, ec.Fluid("1 + x + 2 * y + 4 * z"))
    X = model.system.layout.nodes.x
    stress = NodalFields(model.system)()["surface_stress"]
    on_boundary = (np.abs(X - 0.5) > 0.49).any(axis=1)
    np.testing.assert_allclose(stress[:, ::4].sum(axis=1), 2 * (1 + X @ [1, 2, 4]) * on_boundary)
