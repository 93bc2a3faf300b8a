"""The solvers' tuned numbers, each with its reason. They are no options: tests vouch for these.

A strain is about the largest gradient of a displacement. The span is a stage's range.
"""

from dataclasses import dataclass, field
from typing import NamedTuple


class Contraction(NamedTuple):
    """Keep a factorisation while corrections shrink by `rate` per step, over `window` steps.

    A single one may exceed the least so far by the factor `setback`. The first after a Newton
    step must be within `first` times that step.
    """

    rate: float
    window: int
    setback: float
    first: float


@dataclass
class Settings:
    # Newton's method. Sizes are relative to the state.
    tolerance: float = 1e-10  # Differences of states must keep several digits.
    printed_error: float = 1e-7  # Whatever the user's tolerances, a state has the digits printed.
    worst_error: float = 1e-2  # A solve that the user's tolerances end with more has failed.
    max_iterations: int = 100  # Steps with an old factorisation are cheap and many.
    max_factorisations: int = 10  # More are slower than two solves with half the load step.
    max_halvings: int = 5  # A step that still inverts a cell leads nowhere.
    lag: float = 1e-6  # A tangent from this far away gives the stability as well as it is printed.
    critical_lag: float = 1e-9  # Next to a root the eigenvalue is as small as that lag.
    final_share: float = 0.2  # Of the lag: the correction at which the last tangent is made.
    mixed_iterates: int = 12  # Older ones are too stale to improve Anderson's mixing.
    # By the mesh's dimension: in 3D a factorisation costs many more solves.
    contraction: dict[int, Contraction] = field(
        default_factory=lambda: {2: Contraction(0.35, 3, 2, 0.35), 3: Contraction(0.75, 7, 20, 2)}
    )

    # Differences by the path's parameter.
    difference_step: float = 1e-4  # Generous, since critical points magnify its rounding.
    kink_difference_step: float = 1e-9  # Well below a contact's overlap, and a parameter's bound.
    stiff_noise: float = 1e3  # Of a node's own noise: its stiff neighbours pass on so much more.
    stiff_strain: float = 1e-4  # A longer difference would climb the walls of a narrow valley.
    support_strain: float = 1e-5  # Beside a moving support, more would push a state off its branch.
    branch_strain: float = 1e-3  # Along the branch, second differences still have digits.
    mode_strain: float = 1e-5  # Along a mode the relative error is about this times κ/μ.

    # Newton's method with contact.
    noise_strain: float = 1e-8  # It may be all rounding, as under a flat surface in tension.
    contact_steps: int = 60  # An adhering edge crosses about one cell in each.
    downhill_steps: int = 600  # In a jump it may cross hundreds.
    contact_patience: int = 6  # Steps until a solve must be near its guess, or getting shorter.
    max_saddles: int = 4  # More iterates with further unstable modes mean that a snap has begun.
    max_strain: float = 0.2  # Of a step. A surface slides so easily that more would tangle it.
    nearly_last_step: float = 1e-4  # After it the old tangent may finish the solve.
    same_contact: float = 0.05  # Corrections shrink by this unless a point has come or gone.
    wall_slope: float = -1e6  # The energy's slope, per that at its start, after a step into a wall.
    short_slope: float = 0.2  # Likewise after a step that has fallen short.
    line_tolerance: float = 0.05  # Likewise after a line search. Newton's next step does the rest.
    line_trials: int = 60  # They narrow a step down to rounding.
    max_dead_ends: int = 5  # Searches that end at inverted cells with the energy still falling.

    # The choice of linear solver. docs/performance.md has the measurements.
    # The unknowns of a cube from which multigrid is the faster, without and with multipliers.
    iterative_from: dict[bool, float] = field(default_factory=lambda: {False: 2e4, True: 6e4})
    # By the mesh's dimension, the unknowns up to which the factors fit in about 4 GB.
    factorisable: dict[int, float] = field(default_factory=lambda: {2: 2e6, 3: 2e5})
    worthwhile_iterations: int = 200  # A dozen such solves cost more than a factorisation.
    hard_tangents: int = 3  # One may be a wild Newton step's. This many tell of a hard problem.

    # Krylov solves. Their tolerances are relative.
    krylov_iterations: int = 1000  # Multigrid needs tens, so more will not converge.
    restart: int = 200  # GMRES needs some 60 iterations to find a soft mode, and would forget it.
    stale: float = 0.2  # A preconditioner costs a solve, so it is kept until the diagonal changes.
    newton_solve: float = 1e-4  # Three full steps then reach the tolerance.
    chord_solve: float = 0.1  # A step with an old tangent gains less than a digit anyway.
    contact_solve: float = 3e-3  # Enough to tell which points touch next.
    critical_solve: float = 0.01  # Near a critical point that would leave the soft mode unsolved.
    rate_solve: float = 1e-3  # With its refinement, a rate is far better than the predictor.
    rate_strain: float = 0.02  # Its error in peak strain must be well below the `mismatch`.
    rate_refinement: float = 1e-2  # A looser one can overlook a soft mode on a few nodes.
    max_refinements: int = 3  # Where multipliers take up all load, the strain never settles.
    slack: float = 2.0  # A solve within this factor of its tolerance is not worth another.

    # Counting modes without factors.
    definite_solve: float = 1e-8  # Of 10⁶ unknowns, one random force in 10⁵ has less of a mode.
    max_springs: int = 32  # Each costs about two solves, and two vectors.
    spring_solve: float = 1e-5  # The stiffness at a spring has about the square of this error.
    max_doubt: float = 0.01  # The share by which that error may change a small eigenvalue.
    # (penalty, springs): searches lengthen with the penalty, but a weak one lets false modes by.
    early_attempts: tuple[tuple[float, int], ...] = ((0.1, 0), (1.0, 8))
    strongest_penalty: float = 20.0  # Per the stiffness that a change of volume meets already.

    # Eigenvalues.
    # The modes that a path watches, by the mesh's dimension: in 3D their solves cost more.
    watched: dict[int, int] = field(default_factory=lambda: {2: 3, 3: 2})
    graded: float = 5.0  # From this ratio of cell sizes on, the coarse part can drown the fine one.
    watched_modes: float = 1e-2  # Their tolerance. The eigenvalues' error is about its square.
    unpolished_modes: float = 0.08  # Without factors, polishing gains the digits more cheaply.
    latest_share: float = 0.5  # In a start. With more, the latest modes could hide a new one.
    isolated_modes: float = 2e-3  # Next to a root each Krylov solve is dear, and gains digits.
    exact_modes: float = 1e-7  # For those that are reported or switched along.
    polishing: tuple[float, ...] = (1e-1, 1e-2, 1e-3, 1e-3)  # Stout bodies need only the first.
    settled: float = 1e-3  # The change at which the reported eigenvalue is polished enough.
    others_settled: float = 1e-2  # The others only steer the steps.

    # Modes of a cell. Shares are of their squared strain.
    in_one_cell: float = 0.6  # A corner brick's has 0.8, and a wave two cells long 0.5 at most.
    suspect_cell: float = 0.1  # The noise of a search without factors leaves it more than this.

    # Bloch waves.
    longest_wave: float = 5e-3  # Wavenumber times the cell's size. Its square is the limit's error.
    long_waves: float = 1.5  # Up to so many times that a wave stands for the limit.
    wave_ratio: float = 2.0  # Between sampled wavenumbers. A dip is about as wide as it is far.
    wave_directions: int = 4  # With two shifts. A stress varies as the square of their cosine.
    wave_resolution: float = 1e-3  # Relative. The error of an onset is its square.
    wave_modes: float = 2e-3  # Likewise the tolerance of their eigenvectors.

    # Judging a step. Shares are of its motion.
    mismatch: float = 0.08  # The slopes at its ends may leave this unexplained.
    turn: float = 0.7  # They may differ by this.
    crossing_weight: float = 0.25  # An unsymmetric mesh bends the branch along a mode that turns.
    negligible_strain: float = 1e-5  # Too small for a snap. It lets a path pass a formula's kink.
    lost_energy: float = 0.02  # Of the energy's curvature, what the work may leave unexplained.
    max_probes: int = 6  # Inner states that narrow a doubt to 1/64 of the step.
    contact_mismatch: float = 0.25  # The slopes of a contact are rough.
    contact_turn: float = 1.4  # Likewise.
    negligible_share: float = 0.01  # Of a contact's state: less motion is that of single cells.
    kink_step: float = 2.0**-7  # Of the span: a step this short may pass a contact's kink.

    # Ramps. Lengths are shares of the span.
    first_strain: float = 0.3  # Newton's method gets this far without a good predictor.
    target_drift: float = 0.25  # The predictor's error, well within what a step may have.
    max_drift: float = 0.7  # With more, the corrector may have found another branch.
    warp: tuple[float, float] = (0.2, 2.0)  # A rate's root changes by more only next to a fold.
    least_warp_divisor: float = 0.6  # It keeps the warped predictor short of its pole.
    growth: float = 2.0  # The cubic predictor is good for twice the step before.
    setback: float = 2**1.5  # More than the growth, so that a failed step is not tried again.
    reach: float = 1.3  # A step stretches this much to land on a target, and leaves no sliver.
    longest_step: float = 0.36  # So that a curve can be drawn.
    overshoot: float = 1.5  # Per the distance to an eigenvalue's root, so as to bracket that.
    fold_setbacks: int = 3  # So many failed steps make a fold likely,
    fold_steps: int = 30  # if the tangent is singular within so many more.
    max_detour: int = 100  # Arclength steps that have not passed the failed step never will.
    max_stalls: int = 5  # Nor will a ramp whose steps have dwindled to nothing so often.
    max_switches: int = 20  # So many instabilities in a row are a crease or a collapse.
    calm_stretch: float = 2.0**-8  # Of the span: steps this far without one end the row.
    contact_step: float = 2.0**-3  # The longest: no eigenvalue warns of a contact's snap.
    contact_fold: float = 2.0**-12  # The shortest, which is the uncertainty of its fold.
    slight_snap: float = 0.08  # Of the state: less is the snap of a few cells, not of the body.
    wall_residual: float = 1e4  # Per that of standing still: a predictor has run into a wall.
    wild_strain: float = 1.5  # A predictor may have carried a loose indenter through the body.
    fold_within: int = 16  # Steps within which the rate's growth must put a contact's fold.

    # Releasing a poor guess. Shares are of the forces that would hold it.
    release_steps: int = 80  # A surface in high tension slides far, and takes some thirty.
    release_tolerance: float = 1e-4  # The states on the way are only stepping stones.
    least_release: float = 1e-4  # A guess from which less cannot be released lies past a fold.

    # Arclength. A length of one is the span, or a strain of one.
    first_arc: float = 2.0**-5  # It has no predictor yet.
    longest_arc: float = 2.0**-3  # So that a curve can be drawn.
    shortest_arc: float = 1e-8  # Below it the step is the noise of a solve.
    doubtful_arc: float = 2.0**-10  # A shorter step would not make a critical point clearer.
    target_error: float = 0.15  # The corrector's share of a step, or half the angle turned in it.
    max_error: float = 0.35  # With more, the corrector may have found another branch.
    boundary_points: int = 300  # A stability boundary with more goes round in circles.

    # Steps in time.
    longest_time: float = 2.0**-3  # Of the span. A longer one could pass over a formula's pulse.
    shortest_time: float = 1e-9  # Of the time that has passed: what is faster counts as a snap.
    time_snap: float = 0.01  # Of the state: so much motion in the shortest step is a jump.
    time_bend: float = 1.0  # Per the tolerance. Errors then come to a third of that, or less.
    contact_bend: float = 3.0  # Likewise. Each point that comes to touch adds a kink, but no error.
    time_margin: float = 2.0  # A step may have so many times the error that was aimed at.
    time_factors: tuple[float, float] = (0.05, 4.0)  # The estimate holds within these factors.
    least_scale: float = 0.03  # Of its greatest size: a value that dies away needs no more digits.
    time_noise: float = 1e-8  # Of the state: what Newton's method leaves in a stiff body's stress.
    least_noise: float = 1e-12  # Likewise what rounding leaves in a body at rest.
    growth_step: float = 6.0  # Per the tolerance's root, a growth rate times the longest step.
    least_growth: float = 1e-3  # A rate times the span: a slower mode needs no seed yet.
    growth_bracket: float = 0.25  # In its logarithm, about what a rate changes by in a step.
    growth_range: float = 40.0  # Likewise, how far from one over the span a rate is sought.
    growing_modes: float = 1e-4  # Their tolerance. A rate has about the square of this error.
    repeated_modes: int = 3  # Among so many a seed takes the same mixture on any ranks.

    # Critical points.
    resolution: float = 1e-6  # Of the parameter: as many digits as the log prints.
    pole: float = 10.0  # A stiffness this many times that at a step's ends is near a pole.
    probe_strain: float = 0.02  # So far along a new branch its side shows above the noise.
    past_critical: float = 2.0**-8  # Drawn as one place, yet with a regular tangent.
    departure_tries: int = 12  # Each a quarter as far, they get down to the resolution.
    # A new branch grows as the power 1/2 of the distance, 1/4 where it is nearly subcritical, and
    # 1 if transcritical. A state after a jump hardly depends on it.
    powers: tuple[float, float] = (0.2, 1.3)
    descent_steps: int = 400  # A descent that takes more has no stable state to end in.
    nearly_singular: float = 1e-4  # Of the span: so near a bifurcation, rounding pollutes a state.
    beside: float = 1e-3  # So far from it, states are clean.
    undecided: float = 1e-7  # So near, rounding decides the count of unstable modes too.
    pollution: float = 1e-3  # Rounding moves a state by less than this strain.


SETTINGS = Settings()
