"""Those that may change the discretisation of a run, in the order in which they are asked."""

from elastocap.accuracy.adaptation.tolerances import Accuracy
from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Rule, RuleSequence
from elastocap.analysis.rules.adapting import Adapter
from elastocap.analysis.rules.anchoring import Anchoring
from elastocap.analysis.rules.bath_fronts import BathFronts
from elastocap.analysis.rules.first_touch import FirstTouch
from elastocap.analysis.rules.sticking import sticking_for
from elastocap.analysis.rules.walls import WallMeeting
from elastocap.solutions.front_gauge import has_fronts
from elastocap.solutions.observer import Observer


def rules_for(
    pool: DiscretisationPool,
    observer: Observer,
    accuracy: Accuracy | None = None,
    frees: bool = True,
) -> Rule:
    """Unless it `frees` them, the discretisations stay for later runs."""
    members: list[Rule] = [pool] if frees else []
    if frees and has_fronts(pool.given.model):  # A fit needs every step.
        members.append(BathFronts(pool, observer, accuracy.max_unknowns if accuracy else None))
    members.append(WallMeeting(pool))
    if pool.given.model.restraints.links:
        members.append(Anchoring(pool))
    if frees:  # A fit needs its states where the data lie.
        members.append(FirstTouch(adapts=accuracy is not None))
    if sticking := sticking_for(pool, adapts=accuracy is not None):
        members.append(sticking)
    if accuracy:
        members.append(Adapter(pool, accuracy, observer))
    return RuleSequence(members)
