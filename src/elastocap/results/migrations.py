"""This module brings results that an earlier version stored into the current formats.

This is the only module that knows the earlier formats. It changes no file: a run that is resumed
writes the current formats from then on.

| file       | format | what it added                                                         |
|------------|--------|-----------------------------------------------------------------------|
| summary    | 2      | a mesh for each state, in a run with a tolerance                      |
| summary    | 3      | every input, also at its default; numbers that are withheld           |
| checkpoint | 2      | the variant of the model                                              |
| checkpoint | 3      | the history of the terms                                              |
| checkpoint | 4      | every key, always; a fingerprint with the supports as they are loaded |
| checkpoint | 5      | whether the surfaces collide                                          |
"""

import copy
import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.model import description
from elastocap.model.model import Model
from elastocap.results.storage import Array
from elastocap.solvers.state import LOAD_FACTOR

SUMMARY_FORMAT = 3
CHECKPOINT_FORMAT = 5

_SUMMARY_DEFAULTS: dict[str, Any] = {"shortfalls": [], "mirrors": {}, "first_levels": {}}
_INPUT_DEFAULTS: dict[str, Any] = {
    "start": None,
    "errors": False,
    "tolerance": None,
    "bloch": False,
    "frequencies": 0,
    "whole_body": False,
}
_STAGE_DEFAULTS: dict[str, Any] = {"until": {}}
_CHECKPOINT_DEFAULTS: dict[str, Any] = {
    "stand_ins": {},
    "walls": False,
    "anchors": [],
    "collisions": False,
    "history": [],
    "dissipated": 0.0,
    "modulus": None,
}


def _check_format(stored: Any, current: int, path: Path) -> None:
    """Raise an error unless the data read from `path` have a format from 1 to `current`."""
    number = stored.get("format") if isinstance(stored, dict) else None
    if number not in range(1, current + 1):
        raise InputError(
            f"{path} has format {number}, and this version reads formats up to {current}: "
            "upgrade elastocap"
        )


def current_summary(stored: dict[str, Any], path: Path) -> dict[str, Any]:
    """Return the summary that was read from `path` in the current format.

    A summary that had another format records that format under "migrated_from".
    """
    _check_format(stored, SUMMARY_FORMAT, path)
    if stored["format"] == SUMMARY_FORMAT:
        return stored
    inputs = _with_defaults(stored["inputs"], _INPUT_DEFAULTS)
    inputs["stages"] = [_with_defaults(stage, _STAGE_DEFAULTS) for stage in inputs["stages"]]
    changed = {"format": SUMMARY_FORMAT, "migrated_from": stored["format"], "inputs": inputs}
    return _with_defaults(stored, _SUMMARY_DEFAULTS) | changed


def current_checkpoint(stored: dict[str, Any], path: Path) -> dict[str, Any]:
    """Return the metadata of the checkpoint at `path` in the current format."""
    _check_format(stored, CHECKPOINT_FORMAT, path)
    if stored["format"] == CHECKPOINT_FORMAT:
        return stored
    metadata = _with_defaults(stored, _CHECKPOINT_DEFAULTS)
    if numbers := metadata["progress"]["numbers"]:
        numbers.pop("previous_eigenvalue", None)
    summary = current_summary(stored["summary"], path)
    return metadata | {"format": CHECKPOINT_FORMAT, "summary": summary}


def current_vectors(stored: dict[str, Array]) -> dict[str, Array]:
    """Return a checkpoint's vectors, with zeros if it lacks the values that the supports held."""
    return {"prescribed": np.zeros_like(stored["state"])} | stored


def _with_defaults(stored: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Return `stored` with a copy of the default for each key that it lacks."""
    missing = {key: value for key, value in defaults.items() if key not in stored}
    return stored | copy.deepcopy(missing)


class StoredModel(NamedTuple):
    """A StoredModel describes the model of a stored run, as this version would describe it.

    Attributes:
        inputs: The inputs of the run.
        fingerprint: A number by which changes in the model's Python functions are detected.
        modulus: The unit of the stored pressures.
        doubts: A sentence for each input that may have changed but could not be compared. Only
            solving the stored state again can tell.
        changed_laws: A sentence for each term whose energy this version defines differently.
    """

    inputs: dict[str, Any]
    fingerprint: float | None
    modulus: float
    doubts: list[str]
    changed_laws: list[str]


def stored_model(
    summary: dict[str, Any],
    fingerprint: float | None,
    modulus: float | None,
    model: Model,
    present: dict[str, Any],
) -> StoredModel:
    """Prepare a stored run for comparison with `model`, whose inputs are `present`."""
    inputs, modulus = dict(summary["inputs"]), modulus or model.system.loaded.modulus
    inputs["terms"] = {
        name: _completed_term(term, model.terms[name]) if name in model.terms else term
        for name, term in inputs["terms"].items()
    }
    if "migrated_from" not in summary:
        return StoredModel(inputs, fingerprint, modulus, [], [])
    if "stages" in present and len(inputs["stages"]) == len(present["stages"]):
        pairs = zip(present["stages"], inputs["stages"], strict=True)
        inputs["stages"] = [present_stage | stored_stage for present_stage, stored_stage in pairs]
    # The checks of the whole body change no state, so such a run may go on with or without them.
    inputs["whole_body"] = present.get("whole_body")
    inputs["line_groups"] = present["line_groups"]
    inputs = _with_numbers_unquoted(inputs, present)
    doubts = []
    if "groups" not in inputs:  # That version may have read fewer groups, and so another digest.
        if inputs["mesh"]["digest"] != present["mesh"]["digest"]:
            doubts.append("mesh.digest has changed")
        inputs["groups"] = present["groups"]
        inputs["mesh"] = inputs["mesh"] | {"digest": present["mesh"]["digest"]}
    if any(warning.startswith("the rule Where") for warning in summary["warnings"]):
        doubts.append("a rule now takes the facets that it nearly missed")
    # This version integrates loads more finely, so the same functions may give another fingerprint.
    if fingerprint and not description.same_fingerprint(fingerprint, _straight_fingerprint(model)):
        doubts.append("a Python function of the model gives other values")
    fingerprint = fingerprint and description.code_fingerprint(model)
    return StoredModel(inputs, fingerprint, modulus, doubts, _changed_laws(inputs["terms"]))


def _changed_laws(terms: dict[str, dict[str, Any]]) -> list[str]:
    """Return a sentence for each stored term whose energy this version defines otherwise."""
    return [
        f"the volume term of {name} was κ ((J² − 1)/2 − ln J)/2 and is now Abaqus's κ (J − 1)²/2"
        for name, term in terms.items()
        if term["type"] in ("OgdenBulk", "Yeoh") and term["kappa"] != "inf"
    ]


def _completed_term(stored: dict[str, Any], term: Any) -> dict[str, Any]:
    """Return a stored term with the defaults of the keys that its class has gained since."""
    if stored["type"] != type(term).__name__:
        return stored
    defaults = {
        field.name: description.plain(field.default)
        for field in dataclasses.fields(term)
        if field.default is not dataclasses.MISSING
    }
    return {
        key: defaults.get(key, value) for key, value in description.describe(term).items()
    } | stored


def _with_numbers_unquoted(stored: Any, present: Any) -> Any:
    """Return `stored` with each quoted number as a float, where `present` has a float.

    Earlier versions stored a number in quotes as a formula.
    """
    if isinstance(stored, dict) and isinstance(present, dict):
        return {key: _with_numbers_unquoted(stored[key], present.get(key)) for key in stored}
    if isinstance(stored, list) and isinstance(present, list) and len(stored) == len(present):
        return list(map(_with_numbers_unquoted, stored, present))
    if isinstance(stored, str) and isinstance(present, float):
        return checks.parse_number(stored, otherwise=stored)
    return stored


def _straight_fingerprint(model: Model) -> float:
    """Return the fingerprint of checkpoints 1 to 3, which moved the supports in straight lines."""
    system, values, share = model.system, model.registry.initial, 0.01
    state, trial = system.loaded, system.generic_vector(1)
    with state.preserved():
        state.load(0.02 * trial / system.strain(trial), values | {LOAD_FACTOR: share})
        state.set_unknowns(
            np.where(state.held, share * state.expanded(0 * trial, values), state.unknowns)
        )
        forces = np.nan_to_num(system.nodal_forces())
    return float(system.comm.allreduce(np.abs(forces) @ (2 + trial)))
