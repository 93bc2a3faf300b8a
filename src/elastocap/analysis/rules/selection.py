"""This module selects the rules that a run needs, in the order in which they are asked."""

from elastocap.accuracy.adaptation.tolerances import Accuracy
from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Rule, RuleSequence
from elastocap.analysis.rules.adapting import MeshAdaptation
from elastocap.analysis.rules.anchoring import Anchoring
from elastocap.analysis.rules.bath_fronts import BathFronts
from elastocap.analysis.rules.collisions import CollisionRule
from elastocap.analysis.rules.contact_boundaries import SoundContactBoundaries
from elastocap.analysis.rules.first_touch import FirstTouch
from elastocap.analysis.rules.sticking import sticking_for
from elastocap.analysis.rules.walls import WallContactRule
from elastocap.solutions.observer import Observer
from elastocap.solutions.thin_fronts import has_fronts


def rules_for(
    pool: DiscretisationPool,
    observer: Observer,
    accuracy: Accuracy | None = None,
    frees: bool = True,
) -> Rule:
    """Return the sequence of rules that may change the discretisation of a run.

    A fit passes `frees=False`. The discretisations then stay in the pool for its later runs, and
    the rules that drop steps are left out.
    """
    rules: list[Rule] = [pool] if frees else []
    if frees and has_fronts(pool.given.model):  # A fit needs every step.
        rules.append(BathFronts(pool, observer, accuracy.max_unknowns if accuracy else None))
    rules += [WallContactRule(pool), CollisionRule(pool), SoundContactBoundaries()]
    if pool.given.model.restraints.links:
        rules.append(Anchoring(pool))
    if frees:  # A fit needs its states where the data lie.
        rules.append(FirstTouch(adapts=accuracy is not None))
    if sticking := sticking_for(pool, adapts=accuracy is not None):
        rules.append(sticking)
    if accuracy:
        rules.append(MeshAdaptation(pool, accuracy, observer))
    return RuleSequence(rules)
