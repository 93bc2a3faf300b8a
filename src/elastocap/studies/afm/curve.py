"""This module analyses one force curve. A cycle that fails does not affect the other cycles."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import InputError, with_value
from elastocap.studies.afm import columns, pictures
from elastocap.studies.afm.columns import COMPLETE, Row
from elastocap.studies.afm.cycles import Cycle, Rows, cycles_of
from elastocap.studies.afm.fits import retraction, verdicts, viscoelastic
from elastocap.studies.afm.fits.approach import (
    Approach,
    approach_of,
    checked_for_stiffness,
    with_contact,
)
from elastocap.studies.afm.fits.elastic import ElasticFit, textbook_fit
from elastocap.studies.afm.fits.pooling import TensionEffect, tension_effect
from elastocap.studies.afm.fits.regression import Fit
from elastocap.studies.afm.fits.window import fit_in_window
from elastocap.studies.afm.laws.law import Law
from elastocap.studies.afm.laws.rig import Material, Rig
from elastocap.studies.afm.recording import Entry, NoFit, Recording
from elastocap.studies.afm.request import Request
from elastocap.studies.afm.topography import Substrate
from elastocap.studies.least_squares.estimates import Estimates

# A profile has this many windows, at equal steps of the depth.
WINDOWS = 10
# A fit in time can ignore a pull of up to this fraction of the load.
NEGLIGIBLE_PULL = 0.02
# A thickness is adjusted to the fitted contact point at most this many times, or until it changes
# by less than this fraction.
THICKNESS_ROUNDS, THICKNESS_SETTLED = 12, 1e-3


class Task(NamedTuple):
    """A Task is one curve to analyse, from the file or folder `source` that the user has named.

    `picture` is the file into which its fit is drawn, if any. If the thickness is taken from a map,
    `substrate` holds the substrate under the curve, or else the reason why there is none.
    """

    entry: Entry
    rig: Rig
    source: str
    picture: Path | None = None
    substrate: Substrate | str | None = None


@dataclass
class Outcome:
    """An Outcome holds the result of one cycle: its `row` of curves.csv and the `estimates` in it.

    The rows of its depth `profile`, the `trace` to draw and its `tension_effect` are present only
    if they were asked for.
    """

    row: Row
    estimates: Estimates | None = None
    profile: list[Row] = field(default_factory=list)
    trace: pictures.Trace | None = None
    tension_effect: TensionEffect | None = None


class _FitResults(NamedTuple):
    """A _FitResults holds the fits of one cycle, with the resulting estimates and warnings.

    `elastic` is the fit of the approach. `time_fit` is the viscoelastic fit that started from it,
    if one was asked for.
    """

    elastic: ElasticFit
    time_fit: viscoelastic.ViscoelasticFit | None
    estimates: Estimates
    warnings: list[str]


def analyse_curve(task: Task, request: Request, keeps_trace: bool) -> list[Outcome]:
    """Read a curve, and return the outcome of each of its cycles."""
    try:
        recording = task.entry.read()
    except (InputError, OSError) as error:
        return [Outcome(columns.empty_row(task.entry, task.rig, request, f"unreadable: {error}"))]
    outcomes, earlier = [], None
    for number, cycle in enumerate(cycles_of(recording), 1):
        analysis = _CycleAnalysis(recording, cycle, number, task, request)
        outcome = analysis.run(earlier, keeps_trace or bool(task.picture))
        earlier = analysis.time_fit or earlier
        if task.picture and outcome.trace:
            name = task.picture.stem + f"-{number}" * (number > 1)
            pictures.draw_fits(task.picture.with_stem(name), [outcome.trace])
        outcomes.append(outcome if keeps_trace else replace(outcome, trace=None))
    return outcomes


class _CycleAnalysis:
    """A _CycleAnalysis takes one cycle of a recording through the fits to its `Outcome`."""

    def __init__(
        self, recording: Recording, cycle: Cycle, number: int, task: Task, request: Request
    ) -> None:
        self._recording, self._cycle, self._task, self._request = recording, cycle, task, request
        self._rig = task.rig
        self._row = columns.empty_row(task.entry, task.rig, request, COMPLETE)
        self._row |= {"cycle": number} | columns.calibration_of(recording)
        self.time_fit: viscoelastic.ViscoelasticFit | None = None

    def run(self, earlier: viscoelastic.ViscoelasticFit | None, draws: bool) -> Outcome:
        """Analyse the cycle, and return its outcome.

        `earlier` is the viscoelastic fit of an earlier cycle, which shows whether the sample has
        come to rest since.
        """
        outcome, approach = Outcome(self._row), None
        try:
            if isinstance(self._task.substrate, str):
                raise NoFit(self._task.substrate)
            rough = approach_of(self._recording, self._cycle, self._rig.exponent)
            approach = checked_for_stiffness(rough)
            fits = self._fit_over_substrate(approach)
            self.time_fit = fits.time_fit
            if earlier and fits.time_fit:
                viscoelastic.check_at_rest(fits.time_fit, earlier)
            self._report(fits, outcome, draws)
        except NoFit as error:
            self._row["status"] = str(error)
            if draws:
                outcome.trace = pictures.rejected_trace(self._recording, self._cycle, str(error))
        if self._request.depth_profile and approach:
            with suppress(NoFit):
                outcome.profile = self._profile(approach)
        return outcome

    def _fit_over_substrate(self, approach: Approach) -> _FitResults:
        """Fit the cycle. In a map, the thickness reaches from the contact to the substrate."""
        substrate = self._task.substrate
        if not isinstance(substrate, Substrate):
            return self._fit_cycle(approach, self._request)
        rough = with_contact(approach, self._rig.exponent, self._request.may_adhere)
        contact = float(rough.position[rough.touch])
        quick = replace(self._request, large_strain=False, viscoelastic=None)
        for request in (quick, self._request):
            for _ in range(THICKNESS_ROUNDS):
                thickness = substrate.position - contact
                if thickness <= 2 * substrate.error:
                    raise NoFit("no thickness: the contact point is not above the substrate")
                self._rig = self._rig._replace(thickness=thickness, varies=True)
                fits = self._fit_cycle(approach, request)
                moved, contact = (
                    fits.estimates.values["contact"] - contact,
                    fits.estimates.values["contact"],
                )
                if abs(moved) < THICKNESS_SETTLED * thickness:
                    break
        if abs(moved) > max(THICKNESS_SETTLED * thickness, fits.estimates.error("contact")):
            raise NoFit("no convergence: the contact point keeps moving with the thickness")
        self._row["thickness"] = thickness
        return fits._replace(estimates=self._with_thickness_error(fits, substrate))

    def _with_thickness_error(self, fits: _FitResults, substrate: Substrate) -> Estimates:
        """Return the estimates with the error that the substrate's roughness adds to the moduli."""
        rig, fit, estimates = self._rig, fits.elastic.fit, fits.estimates
        forces = [
            Law.for_depth(rig._replace(thickness=thickness), fit.depth, large_strain=False).force(
                np.array([fit.depth]), Material(1.0)
            )[0]
            for thickness in (rig.thickness, rig.thickness + substrate.error)
        ]
        relative_error = forces[0] / forces[1] - 1
        shifts = [
            relative_error * value * (name in ("E", "E_v"))
            for name, value in estimates.values.items()
        ]
        return estimates._replace(covariance=estimates.covariance + np.outer(shifts, shifts))

    def _fit_cycle(self, approach: Approach, request: Request) -> _FitResults:
        """Fit the cycle elastically or viscoelastically, as the request says."""
        if request.viscoelastic:
            return self._fit_viscoelastic(approach, request.viscoelastic)
        elastic = fit_in_window(approach, self._rig, request)
        warnings = verdicts.check_fit(elastic.fit) if request.large_strain else []
        return _FitResults(elastic, None, elastic.estimates(), warnings)

    def _fit_viscoelastic(self, approach: Approach, model: str) -> _FitResults:
        """Fit by Ting's method. That has no adhesion, so a retraction that sticks is left out."""
        request, cycle = self._request, self._cycle
        approach = with_contact(approach, self._rig.exponent, request.may_adhere)
        force = approach.force - approach.baseline(approach.travel)
        jump = -np.median(force[approach.touch :][:3]) if approach.jumps else 0.0
        if jump > NEGLIGIBLE_PULL * force.max():
            raise NoFit(
                "adhesive: the tip jumps into contact, which a fit in time does not allow for. "
                f"To ignore that, give {with_value('adhesion', 0)}"
            )
        elastic_request = replace(request, adhesion=0.0, large_strain=False)
        elastic = fit_in_window(approach, self._rig, elastic_request)
        warnings = list(approach.warnings)
        back = retraction.retraction_of(self._recording, cycle, approach)
        pull = -back.force[back.lowest] if back and back.pulls and request.may_adhere else 0.0
        if back and pull > NEGLIGIBLE_PULL * force.max():
            held = cycle.retraction[: retraction.count_at_full_depth(back)]
            cycle = cycle._replace(retraction=held)
            warnings.append("the tip sticks on the way back, so the retraction is not fitted")
        time_fit = viscoelastic.viscoelastic_fit(
            self._recording, cycle, elastic.fit, self._rig, model, request.robust
        )
        warnings += verdicts.check_misfit(time_fit.misfit, approach.noise / force.max())
        return _FitResults(elastic, time_fit, time_fit.estimates, warnings)

    def _report(self, fits: _FitResults, outcome: Outcome, draws: bool) -> None:
        """Fill an outcome with the fit, the textbook's fit, and what the retraction tells."""
        fit, time_fit, request = fits.elastic.fit, fits.time_fit, self._request
        estimates, warnings = fits.estimates, list(fits.warnings)
        direction = fit.approach.orientation.direction
        depth, force, misfit, rows = (
            fit.depth,
            fit.fitted_force.max(),
            fit.misfit,
            fit.approach.rows,
        )
        if time_fit:
            depth = time_fit.history.position.max() - estimates.values["contact"]
            force, misfit, rows = time_fit.fitted_force.max(), time_fit.misfit, time_fit.rows
        self._row |= {"depth": float(depth), "force": float(force), "misfit": misfit}
        self._row |= self._range_of(rows)
        textbook = None
        if request.large_strain:
            with suppress(NoFit):
                trial = textbook_fit(fit.approach, self._rig, request.robust)
                young = trial.estimates().only(["E"])
                # That law cannot follow a curve on which the sample mostly pulls.
                if young.values["E"] > columns.QUANTILE * young.error("E"):
                    textbook = trial
                    self._row |= young.renamed("E", "E_hertz").as_columns()
        if "adhesion" in estimates.values:
            self._row["adhesion_from"] = "approach"
            self._row |= (
                estimates.only(["adhesion"]).renamed("adhesion", "approach_adhesion").as_columns()
            )

        back, jkr = retraction.retraction_of(self._recording, self._cycle, fit.approach), None
        if back:
            for measure in (retraction.pull_off(back), retraction.separation_work(back)):
                self._row |= measure.as_columns() if measure else {}
            if back.pulls and back.free is None:
                warnings.append("the tip still sticks at the end of the retraction")
        wants_adhesion = request.may_fit_adhesion and request.large_strain and not time_fit
        if self._row["pull_off"] and back and wants_adhesion:
            try:
                jkr = self._jkr_fit(back, fit, estimates)
                estimates = estimates.updated(jkr.adhesion)
                self._row["adhesion_from"] = "retraction"
            except NoFit as error:
                warnings.append(f"the retraction gives no work of adhesion: {error}")

        outcome.estimates = estimates.scaled("contact", direction)
        self._row |= outcome.estimates.as_columns()
        self._row["warnings"] = "; ".join(warnings)
        if request.shares_tension:
            outcome.tension_effect = tension_effect(fits.elastic, self._rig.radius)
        if draws and time_fit:
            outcome.trace = pictures.viscoelastic_trace(time_fit)
        elif draws:
            outcome.trace = pictures.elastic_trace(
                fit, textbook and textbook.fit, back, jkr and jkr.fit
            )

    def _jkr_fit(
        self, back: retraction.Retraction, loading: Fit, estimates: Estimates
    ) -> retraction.JKRFit:
        """Fit the retraction. If the tension was fitted, its error carries over to W."""
        # The contact is widest at the end of the whole approach, whatever the window of the fit.
        depth = float(back.position.max() - loading.contact)
        jkr = retraction.jkr_fit(back, loading, depth, self._rig)
        if "tension" not in estimates.values:
            return jkr
        step = min(estimates.error("tension"), loading.material.E * loading.depth / 10)
        perturbed_material = loading.material._replace(tension=loading.material.tension + step)
        perturbed = retraction.jkr_fit(
            back, replace(loading, material=perturbed_material), depth, self._rig
        )
        value, rate = (
            jkr.fit.material.adhesion,
            perturbed.fit.material.adhesion - jkr.fit.material.adhesion,
        )
        error = math.hypot(jkr.adhesion.error("adhesion"), rate * estimates.error("tension") / step)
        return jkr._replace(adhesion=Estimates.single("adhesion", value, error))

    def _range_of(self, rows: Rows) -> Row:
        """Return the first and last of these rows, counted from 1 or by a table's lines."""
        lines = self._recording.lines
        first, last = (lines[row] if lines else int(row) + 1 for row in (rows.min(), rows.max()))
        return {"first_row": first, "last_row": last}

    def _profile(self, approach: Approach) -> list[Row]:
        """Return the rows of depths.csv. Each is the fit within one window of the depth."""
        request, deepest = self._request, self._row["depth"]
        if deepest is None:  # The shallow part of a curve may be sound although the whole is not.
            rough = fit_in_window(approach, self._rig, replace(request, large_strain=False))
            deepest = rough.fit.depth
        rows = []
        for share in np.arange(1, WINDOWS + 1) / WINDOWS:
            row = {key: self._row[key] for key in ("file", "curve", "cycle")}
            row |= {"window": float(share * deepest), "status": COMPLETE}
            row |= dict.fromkeys(["depth", "force", "E", "E_error", "misfit"])
            window = request.max_depth if share == 1 else row["window"]
            try:
                fits = self._fit_cycle(approach, replace(request, max_depth=window))
                fit = fits.elastic.fit
                row |= {"depth": fit.depth, "force": float(fit.fitted_force.max())}
                row |= fits.estimates.only(["E"]).as_columns() | {"misfit": fit.misfit}
            except NoFit as error:
                row["status"] = str(error)
            rows.append(row)
        return rows
