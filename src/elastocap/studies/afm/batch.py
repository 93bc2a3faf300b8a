"""Fit curves one by one, or all together. A curve that fails costs only its own number."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from elastocap.base.errors import InputError
from elastocap.studies.afm import pictures, report
from elastocap.studies.afm.fits.approach import Approach, approach_of
from elastocap.studies.afm.fits.estimation import Findings, Wish, estimated, textbook
from elastocap.studies.afm.fits.verdicts import reviewed
from elastocap.studies.afm.laws.rig import Rig
from elastocap.studies.afm.recording import Entry, NoFit, Recording
from elastocap.studies.afm.report import COMPLETE, Row

UNREADABLE = "unreadable"


class Task(NamedTuple):
    """With the file for the `picture` of its fit, if one is wanted."""

    entry: Entry
    rig: Rig
    picture: Path | None


@dataclass
class _Member:
    task: Task
    status: str = COMPLETE
    recording: Recording | None = None
    approach: Approach | None = None
    warnings: list[str] = field(default_factory=list)


class Group(NamedTuple):
    """The `statistics` are those of fit.json, and empty if no curve has a number."""

    rows: list[Row]
    statistics: dict[str, Any]
    warnings: list[str]


def _prepared(task: Task, wish: Wish) -> _Member:
    member = _Member(task)
    try:
        member.recording = task.entry.read()
        member.approach = approach_of(member.recording, task.rig.exponent, wish.adheres)
    except (InputError, OSError) as error:
        member.status = f"{UNREADABLE}: {error}"
    except NoFit as error:
        member.status = str(error)
    return member


def _findings(members: list[_Member], wish: Wish) -> Findings | None:
    """Of those that stay complete. After one is refused, the others are fitted again."""
    while sound := [own for own in members if own.status == COMPLETE]:
        approaches = [own.approach for own in sound if own.approach]
        try:
            findings = estimated(approaches, [own.task.rig for own in sound], wish)
        except NoFit as error:
            for own in sound:
                own.status = str(error)
            return None
        for member, curve in zip(sound, findings.solution.curves, strict=True):
            try:
                member.warnings = reviewed(findings.solution, curve)
            except NoFit as error:
                member.status = str(error)
        if all(own.status == COMPLETE for own in sound):
            return findings
    return None


def fit_group(tasks: Sequence[Task], wish: Wish, picture: Path | None = None) -> Group:
    """With one material. The `picture` shows all curves."""
    members = [_prepared(task, wish) for task in tasks]
    if len(members) > 1:  # A broken curve would make sound ones look broken too.
        alone = wish._replace(free=[name for name in wish.free if name != "tension"])
        for member in members:
            _findings([member], alone)
    findings = _findings(members, wish)
    rows = [report.empty_row(own.task.entry, own.task.rig, wish, own.status) for own in members]
    sound = [(own, row) for own, row in zip(members, rows, strict=True) if own.status == COMPLETE]
    for own in members:
        file = own.task.picture or (picture if len(members) == 1 else None)
        if file and own.recording and own.status != COMPLETE:
            pictures.draw_refused(file, own.recording, own.status)
    if findings is None:
        return Group(rows, {}, [])
    for index, (member, row) in enumerate(sound):
        hertz = _textbook(member, wish)
        row |= report.numbers_of(findings, index, wish, hertz)
        member.warnings += report.ambiguities(findings, row, wish, [m.task.rig for m, _ in sound])
        row["warnings"] = "; ".join(member.warnings)
        if member.task.picture:
            pictures.draw_fit(member.task.picture, findings, [index], hertz)
    if picture:
        pictures.draw_fit(picture, findings, range(len(sound)), hertz if len(sound) == 1 else None)
    warnings = dict.fromkeys(text for member, _ in sound for text in member.warnings)
    return Group(rows, report.statistics(findings, rows, wish), list(warnings))


def _textbook(member: _Member, wish: Wish) -> Findings | None:
    assert member.approach is not None
    with suppress(NoFit):
        return textbook(member.approach, member.task.rig, wish.robust)
    return None
