"""This module estimates where the tip first touches, and whether adhesion pulls it in there."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from elastocap.results.storage import Array
from elastocap.studies.afm.smoothing import LEAST_ROWS, block_means, despiked
from elastocap.studies.least_squares.linear import projected_out

# Rows are averaged into blocks, whose distances from the deepest row are these fractions of the
# travel. So a short contact is resolved as well as a long one.
BLOCK_DISTANCES = np.append(np.linspace(1, 0.25, 50, endpoint=False), np.geomspace(0.25, 5e-4, 70))
# Under adhesion the force steps down, and then rises about as this power of the depth at first.
ADHESIVE_EXPONENT = 0.75
# To look for a pull on the tip, forces are averaged over this fraction of the rows in contact.
PULL_WIDTH = 0.05
# A pull counts from this many times the baseline's own variation, and this fraction of the force.
CLEAR_PULL, LEAST_PULL = 4.5, 0.005


class Hinge(NamedTuple):
    """A Hinge is a straight baseline, followed from the row `touch` on by a power law.

    `rise` is the change of the force along that power law.
    """

    touch: int
    rise: float


def fit_hinge(position: Array, force: Array, exponent: float, adheres: bool) -> Hinge:
    """Fit a baseline and a power of the depth to an approach, trying each block as the contact.

    Each block weighs as much as it is long, so the many rows of a hold count for little. If the
    sample `adheres`, the force may also step at the contact.
    """
    reached = np.maximum.accumulate(despiked(position))
    travel = reached[-1] - reached[0]
    edges = np.searchsorted(reached, reached[-1] - travel * BLOCK_DISTANCES)
    edges = np.unique([0, *edges, len(position)])
    powers = np.array([exponent, 0, ADHESIVE_EXPONENT] if adheres else [exponent])
    if not travel or len(edges) < len(powers) + 5:
        return Hinge(0, 0.0)
    x, y = (block_means(reached, edges) - reached[0]) / travel, block_means(force, edges)
    weights = np.sqrt(np.gradient(x))
    line = np.linalg.qr(weights[:, None] * np.vander(x, 2))[0]
    residual = projected_out(weights * y, line)

    # The arrays below have the shape (candidate contacts, powers, blocks).
    contacts = np.append(2 * x[0] - x[1], x[: -len(powers) - 2])[:, None, None]
    depth = ((x - contacts) / (x[-1] - contacts)).clip(0)
    basis = np.where(depth > 0, weights * depth ** powers[:, None], 0.0)
    basis -= basis @ line @ line.T
    normal = basis @ basis.transpose(0, 2, 1) + 1e-14 * np.eye(len(powers))
    projections = basis @ residual
    coefficients = np.linalg.solve(normal, projections[..., None])[..., 0]
    best = int(np.argmax(np.sum(coefficients * projections, axis=1)))
    rise = coefficients[best] @ (1 - 0.25**powers) / (1 - 0.25**exponent)
    return Hinge(int(edges[best]), float(rise))


def jump_to_contact(position: Array, force: Array, near: int) -> int | None:
    """Return the first row after the tip has jumped in, or None if the sample does not pull.

    The force must clearly fall below its baseline after the row `near`, where the hinge with
    adhesion has put the contact. A curve that merely departs from the law never does that.
    """
    width = int(np.clip(PULL_WIDTH * (len(force) - near), 3, max(near // 5, 3)))
    free = slice(near - width)
    if near - width < LEAST_ROWS or not np.ptp(position[free]):
        return None
    excess = force - np.polynomial.Polynomial.fit(position[free], force[free], 1)(position)
    smooth = uniform_filter1d(despiked(excess), width)
    variation = max(smooth[free].std(), excess[free].std() / np.sqrt(width))
    lowest = free.stop + int(smooth[free.stop :].argmin())
    pull = -smooth[lowest]
    if pull < max(CLEAR_PULL * variation, LEAST_PULL * np.ptp(smooth)):
        return None
    # The jump is the step that fits best: the rows after it lie below half the pull.
    first = max(min(near, lowest) - 3 * width, 1)
    return first + int(np.cumsum(np.append(0, excess[first : lowest + 1] + pull / 2))[:-1].argmax())
