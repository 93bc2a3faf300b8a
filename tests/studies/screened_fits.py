"""A fit of a modulus that screens its rows as `fit` does, with a closed form in place of solves."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np

import elastocap as ec
from elastocap.studies.fitting import readings
from elastocap.studies.fitting.curves import CurveComparison
from elastocap.studies.fitting.interpolation import Curve
from elastocap.studies.fitting.screening.exclusions import screen_residuals, screen_table


def neo_hookean(stretch):
    """Return the force per modulus of an incompressible bar."""
    return stretch - stretch**-2.0


class ClosedForm(CurveComparison):
    """This comparison takes for a trial the modulus, which multiplies its `law`."""

    def _states(self, trial):
        x = self.readings.columns[self.x_name].values
        return np.unique(x[np.isfinite(x)]).tolist()

    def _curve(self, trial, measure):
        knots = np.array(self._states(trial))
        shape = self.law(knots)
        slope = (self.law(knots + 1e-6) - self.law(knots - 1e-6)) / 2e-6
        return Curve(knots, trial * shape, trial * slope, shape[:, None])


def screened_fit(x, y, law=neo_hookean, along="stretch", labels=None, **options):
    """Return the modulus, the rows that are left out, and the warnings about them."""
    table = {"x": x, "y": y} | ({} if labels is None else {"specimen": labels})
    data = ec.Data(table, {along: "x", "force": "y"}, **options)
    registry = SimpleNamespace(resolve=str, initial={"stretch": 1.0})
    stage = SimpleNamespace(takes_time=True, parameter=along)
    experiment = SimpleNamespace(stages=[stage], model=SimpleNamespace(registry=registry))
    chosen = readings.read(data, 2, MPI.COMM_SELF)
    comparison = ClosedForm("data", data, chosen, experiment, {"mu": "mu"}, "")
    comparison.law, comparison.exclusions = law, screen_table(comparison)
    x, y = (column.values for column in chosen.columns.values())
    for _ in range(6):
        rows = comparison.rows["force"]
        modulus = law(x[rows]) @ y[rows] / (law(x[rows]) @ law(x[rows]))
        comparison.exclusions = screen_residuals(comparison, modulus, {})
        if np.array_equal(rows, comparison.rows["force"]):
            return (
                modulus,
                np.setdiff1d(range(len(x)), rows).tolist(),
                " ".join(comparison.omissions()),
            )
    raise AssertionError("the rows do not settle")
