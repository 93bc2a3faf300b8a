"""This module holds the tuned constants of the solvers, each with its meaning and its reason.

They are not options for users, since the tests cover only these values.

A strain is about the largest gradient of a displacement. The span is the range of the parameter t
that a stage covers. The lag of a tangent is the distance between the state at which it was
assembled and the state for which it is used.
"""

from dataclasses import dataclass, field
from typing import NamedTuple


class Contraction(NamedTuple):
    """A Contraction says how fast the chord method must converge to keep its factorisation.

    Attributes:
        rate: The factor by which corrections must shrink per step, on average.
        window: The number of steps over which that average is taken.
        setback: The factor by which a single correction may exceed the least so far.
        first: The largest ratio of the first correction after a Newton step to that step.
    """

    rate: float
    window: int
    setback: float
    first: float


@dataclass
class Settings:
    """A Settings holds the constants of all solvers. `SETTINGS` is the only instance."""

    # --- Newton's method. Norms are relative to the state.

    # A solve ends at this correction. Differences of states must keep several digits.
    tolerance: float = 1e-10
    # A state has at most this error whatever the user's tolerances, so its printed digits are
    # right.
    printed_error: float = 1e-7
    # A solve has failed if the user's tolerances end it with a larger error than this.
    worst_error: float = 1e-2
    # A solve may take this many steps, since those with an old factorisation are cheap and many.
    max_iterations: int = 100
    # More factorisations in one solve are slower than two solves with half the load step.
    max_factorisations: int = 10
    # A step that still inverts a cell after this many halvings leads nowhere.
    max_halvings: int = 5
    # A move that would pass a barrier goes this fraction of the way to it.
    barrier_share: float = 0.8
    # A tangent with this lag gives the stability as accurately as it is printed.
    lag: float = 1e-6
    # Next to a critical point the lag must be smaller, since the eigenvalue is as small as `lag`.
    critical_lag: float = 1e-9
    # The last tangent is assembled when the correction is this fraction of the allowed lag.
    final_lag_fraction: float = 0.2
    # Anderson acceleration combines this many iterates. Older ones do not improve it.
    anderson_depth: int = 12
    # The key is the mesh's dimension. In 3D a factorisation costs as much as many more solves.
    contraction: dict[int, Contraction] = field(
        default_factory=lambda: {2: Contraction(0.35, 3, 2, 0.35), 3: Contraction(0.75, 7, 20, 2)}
    )

    # --- Finite differences by the path's parameter.

    # This relative increment is large, since critical points magnify its rounding errors.
    difference_step: float = 1e-4
    # This increment is well below a contact's overlap, and the distance to a parameter's bound.
    kink_difference_step: float = 1e-9
    # In a stiff system, a node's neighbours pass on this many times its own rounding noise.
    stiff_noise: float = 1e3
    # In a stiff system, a difference with more strain would climb the walls of the energy's valley.
    stiff_strain: float = 1e-4
    # Beside a moving support, a difference with more strain would push a state off its branch.
    support_strain: float = 1e-5
    # Second differences along the branch still have enough digits with this strain.
    branch_strain: float = 1e-3
    # Differences along a mode use this strain. Their relative error is about this times κ/μ.
    mode_strain: float = 1e-5

    # --- Newton's method with contact.

    # A smaller strain may be all rounding, as under a flat surface in tension.
    noise_strain: float = 1e-8
    # A solve may take this many steps. An adhering edge crosses about one cell in each.
    contact_steps: int = 60
    # A descent may take this many steps, since in a jump the edge may cross hundreds of cells.
    downhill_steps: int = 600
    # After this many steps, a solve must be near its guess and its corrections must be shrinking.
    contact_stagnation_steps: int = 6
    # With friction, so many steps are taken in full before a line is searched.
    full_friction_steps: int = 20
    # More iterates than this with unexpected unstable modes mean that a snap has begun.
    max_unstable_iterates: int = 4
    # This limits the strain of a step. A surface slides so easily that more would tangle it.
    max_strain: float = 0.2
    # After a relative correction this small, the old tangent may finish the solve.
    nearly_last_step: float = 1e-4
    # Corrections shrink by this factor unless a point has entered or left the contact.
    fixed_contact_contraction: float = 0.05
    # A step has run into an obstacle if the energy's slope after it, over that before it, is less.
    overshoot_slope: float = -1e6
    # A step has fallen short if the energy's slope after it, over that before it, is more.
    undershoot_slope: float = 0.2
    # A line search ends at this fraction of the initial slope. Newton's next step does the rest.
    line_tolerance: float = 0.05
    # This many trials of a line search narrow a step down to rounding.
    line_trials: int = 60
    # A solve fails once this many line searches end at inverted cells with the energy still
    # falling.
    max_blocked_searches: int = 5

    # Under a sharp tip, det F is positive only at a cell's own quadrature points. A guess for other
    # cells is the first of these fractions of the state for which it is positive at theirs too.
    guess_fractions: tuple[float, ...] = (0.97, 0.9, 0.75, 0.5)

    # --- Minimising the energy. Viscosities are in units of the shear modulus, per step.

    # This is tried first. Just past a fold, an unstable mode is about as soft.
    first_viscosity: float = 1e-2
    # A viscosity that leaves unstable modes grows by this factor.
    viscosity_factor: float = 4.0
    # A tangent that is unstable even with this viscosity has unstable modes that it does not damp.
    max_viscosity: float = 1e8
    # This limits the strain of a step. Thanks to the line search it can exceed `max_strain`.
    descent_strain: float = 0.5
    # A damped step may be lengthened by this factor.
    descent_stretch: float = 64.0
    # A step is too long if the energy's slope after it, over that before it, is less.
    descent_overshoot: float = -0.5

    # --- Moving a loose body until it touches. Distances are fractions of its size.

    # The first trial is about the overlap at which the least load is balanced.
    first_fall: float = 1e-12
    # A longer move between two trials could carry the body through an obstacle.
    fall_step: float = 0.125
    # A force is spent at this fraction of its first value, which is well above its rounding.
    spent_force: float = 1e-6
    # Each piece of a pile may have to land a few times. A body that needs more falls slides away.
    max_falls: int = 40

    # --- The choice of linear solver. docs/performance.md has the measurements.

    # Multigrid is faster for a cube with more unknowns. The key tells whether it has multipliers.
    iterative_from: dict[bool, float] = field(default_factory=lambda: {False: 2e4, True: 6e4})
    # The factors fit in about 4 GB up to this many unknowns. The key is the mesh's dimension.
    factorisable: dict[int, float] = field(default_factory=lambda: {2: 2e6, 3: 2e5})
    # A dozen Krylov solves with this many iterations cost more than a factorisation.
    worthwhile_iterations: int = 200
    # If Krylov solves fail for this many tangents, the problem is hard. A single failure may be due
    # to a wild Newton step.
    hard_tangents: int = 3

    # --- Krylov solves. Their tolerances are relative.

    # Multigrid needs tens of iterations, so a solve that needs more than this will not converge.
    krylov_iterations: int = 1000
    # GMRES needs some 60 iterations to find a soft mode, and would forget it at a restart.
    restart: int = 200
    # A preconditioner costs a solve, so it is kept until the diagonal changes by this fraction.
    preconditioner_renewal_change: float = 0.2
    # With this tolerance, three full Newton steps reach the nonlinear tolerance.
    newton_solve: float = 1e-4
    # This tolerance suffices for a step with an old tangent, which gains less than a digit anyway.
    chord_solve: float = 0.1
    # This tolerance is enough to tell which points come into contact next.
    contact_solve: float = 3e-3
    # Near a critical point this replaces `chord_solve`, which would leave the soft mode unsolved.
    critical_solve: float = 0.01
    # With this tolerance and its refinement, the rate dx/dt is far better than the predictor.
    rate_solve: float = 1e-3
    # The relative error of a rate's peak strain must be this small, well below `mismatch`.
    rate_strain: float = 0.02
    # A refinement with a looser tolerance can overlook a soft mode on a few nodes.
    rate_refinement: float = 1e-2
    # Refinements are limited, since the strain never converges where multipliers take up all load.
    max_refinements: int = 3
    # An unsymmetric remainder of the tangent is solved for to this tolerance.
    remainder_solve: float = 1e-5
    # The tangent's solves within that need this tolerance, since their results nearly cancel.
    symmetric_solve: float = 1e-9
    # The remainder needs about ten iterations. Many more mean that the Jacobian is nearly singular.
    remainder_iterations: int = 80
    # A solve within this factor of its tolerance is not worth another.
    tolerance_slack: float = 2.0

    # --- Counting unstable modes without factors, by holding them with springs.

    # This is the tolerance of the test for definiteness. With 10⁶ unknowns, only one random force
    # in 10⁵ has a smaller component along a given mode.
    definite_solve: float = 1e-8
    # Each spring costs about two solves, and the memory of two vectors.
    max_springs: int = 32
    # The stiffness at a spring has an error of about the square of this tolerance.
    spring_solve: float = 1e-5
    # A count is certain if that error changes a small eigenvalue by less than this fraction.
    max_count_error: float = 0.01
    # These pairs of a penalty and a number of springs are tried first. Searches lengthen with the
    # penalty on volume changes, but a weak one lets false modes through.
    early_attempts: tuple[tuple[float, int], ...] = ((0.1, 0), (1.0, 8))
    # The last attempt has this penalty, relative to the stiffness that a volume change meets
    # anyway.
    strongest_penalty: float = 20.0

    # --- Eigenvalues.

    # A path watches this many modes, by the mesh's dimension. In 3D their solves cost more.
    watched_count: dict[int, int] = field(default_factory=lambda: {2: 3, 3: 2})
    # Above this ratio of cell sizes, the modes of the coarse part can hide those of the fine part.
    grading_threshold: float = 5.0
    # This is the tolerance of the watched modes. Their eigenvalues' error is about its square.
    watched_modes: float = 1e-2
    # Without factors this tolerance is used first, since polishing gains digits more cheaply.
    unpolished_modes: float = 0.08
    # The latest modes have this weight in a starting vector. With more they could hide a new mode.
    previous_modes_weight: float = 0.5
    # This tolerance holds next to a critical point, where each Krylov solve is expensive and gains
    # several digits.
    isolated_modes: float = 2e-3
    # This is the tolerance of modes that are reported, or along which a path switches branches.
    exact_modes: float = 1e-7
    # These are the tolerances of successive polishing solves. Compact bodies need only the first.
    polishing: tuple[float, ...] = (1e-1, 1e-2, 1e-3, 1e-3)
    # Polishing ends when the reported eigenvalue changes by less than this fraction.
    eigenvalue_change: float = 1e-3
    # The other eigenvalues may still change by this fraction, since they only steer the steps.
    other_eigenvalues_change: float = 1e-2

    # --- Modes that are confined to one cell. The fractions are of their squared strain.

    # A mode with more in one cell is confined. A corner hexahedron's mode has 0.8, and a wave two
    # cells long has 0.5 at most.
    cell_mode_fraction: float = 0.6
    # A confined mode keeps more than this in its cell despite the noise of a search without
    # factors.
    suspected_cell_mode_fraction: float = 0.1

    # --- Bloch waves.

    # This is the least wavenumber times the cell's size. The long-wave limit errs by its square.
    longest_wave: float = 5e-3
    # A wave with up to this many times the least wavenumber stands for the long-wave limit.
    long_waves: float = 1.5
    # This is the ratio of sampled wavenumbers. A minimum is about as wide as it is far from zero.
    wave_ratio: float = 2.0
    # This many directions are sampled with two shifts. A stress varies as their squared cosine.
    wave_directions: int = 4
    # A wavevector is refined to this relative error. The error of an onset is its square.
    wave_resolution: float = 1e-3
    # This is the tolerance of the waves' eigenvectors. The error of an onset is its square.
    wave_modes: float = 2e-3

    # --- Judging whether a step stayed on one branch. The fractions are of the step's motion.

    # The slopes at the ends of a step may leave this fraction unexplained.
    mismatch: float = 0.08
    # The slopes at the ends of a step may differ by this fraction.
    max_slope_change: float = 0.7
    # Motion along a mode that changes stability has only this weight, since an unsymmetric mesh
    # bends the branch along it.
    crossing_weight: float = 0.25
    # This strain is too small for a snap. Allowing for it lets a path pass a formula's kink.
    negligible_strain: float = 1e-5
    # The work may leave this fraction of the energy's curvature unexplained.
    lost_energy: float = 0.02
    # This many states inside a step narrow a doubtful part down to 1/64 of the step.
    max_probes: int = 6
    # This replaces `mismatch` with contact, where the slopes are rough.
    contact_mismatch: float = 0.25
    # This replaces `max_slope_change` with contact, where the slopes are rough.
    contact_turn: float = 1.4
    # With contact, a motion below this fraction of the state is that of single cells.
    negligible_share: float = 0.01
    # A step as short as this fraction of the span may pass a contact's kink.
    kink_step: float = 2.0**-7

    # --- Ramps. Lengths are fractions of the span.

    # This limits the strain of a first step. Newton's method gets this far without a good
    # predictor.
    first_strain: float = 0.3
    # Steps aim at this relative error of the predictor, which is well within `max_drift`.
    target_drift: float = 0.25
    # If the predictor's error is larger, the corrector may have found another branch.
    max_drift: float = 0.7
    # These bound the square root of the ratio of successive rates, which warps the predictor. It
    # lies outside them only next to a fold.
    rate_ratio_bounds: tuple[float, float] = (0.2, 2.0)
    # This bound keeps the warped predictor short of its pole.
    min_predictor_divisor: float = 0.6
    # A step may grow by this factor, since the cubic predictor is good for twice the step before.
    step_growth: float = 2.0
    # A failed step is divided by this. It exceeds `step_growth`, so the same step is not tried
    # again.
    step_reduction: float = 2**1.5
    # A step may stretch by this factor to land on a target, so that it leaves no tiny remainder.
    landing_stretch: float = 1.3
    # Steps are no longer than this, so that a curve can be drawn.
    longest_step: float = 0.36
    # A step goes this many times the distance to an eigenvalue's root, so as to bracket the root.
    overshoot: float = 1.5
    # This many failed steps make a fold likely, if the condition of `fold_steps` holds too.
    fold_failed_steps: int = 3
    # A fold is likely only if the tangent would become singular within this many more steps.
    fold_steps: int = 30
    # If this many arclength steps have not passed a ramp's failed step, they never will.
    max_arclength_steps_in_ramp: int = 100
    # A ramp whose steps have dwindled to nothing this often will not get on by itself.
    max_stalls: int = 5
    # More instabilities in a row than this are a crease or a collapse.
    max_switches: int = 20
    # A stretch this long without an instability ends such a row.
    calm_stretch: float = 2.0**-8
    # This is the longest step with contact, where no eigenvalue warns of a snap.
    contact_step: float = 2.0**-3
    # This is the shortest step with contact, and so the uncertainty of a fold.
    contact_fold: float = 2.0**-12
    # Friction asks for no shorter step. A whole contact may come to stick at once, in any step.
    friction_step: float = 2.0**-12
    # A snap by less than this fraction of the state is that of a few cells, not of the body.
    slight_snap: float = 0.08
    # A crease changes the strain at its tip by about 1.3 as it comes or goes. When its edge hops
    # from one node to the next, that strain changes by 0.8 at most.
    crease_strain: float = 0.9
    # The smallest crease, of a single cell, changes the strain by more than this.
    touching_strain: float = 0.5
    # A predictor has run into an obstacle if its residual is this many times that of not moving.
    penetration_residual_ratio: float = 1e4
    # A predictor with more strain may have carried a loose indenter through the body.
    max_predictor_strain: float = 1.5
    # With contact, the growth of the rate must put a fold within this many steps.
    fold_within: int = 16

    # --- Homotopy from a poor guess. The fractions are of the forces that would hold the guess.

    # This limits the steps. A surface in high tension slides far, and takes some thirty.
    homotopy_steps: int = 80
    # This tolerance suffices for the intermediate states.
    homotopy_tolerance: float = 1e-4
    # A guess from which not even this fraction can be released lies past a fold.
    min_homotopy_step: float = 1e-4

    # --- Arclength continuation. A length of one is the span, or a strain of one.

    # The first step is short, since it has no predictor yet.
    first_arc: float = 2.0**-5
    # Steps are no longer than this, so that a curve can be drawn.
    longest_arc: float = 2.0**-3
    # A shorter step is within the noise of a solve.
    shortest_arc: float = 1e-8
    # A shorter step would not make a doubtful critical point clearer.
    doubtful_arc: float = 2.0**-10
    # Steps aim at this error, which is the corrector's fraction of a step or half the angle turned.
    target_error: float = 0.15
    # If that error is larger, the corrector may have found another branch.
    max_error: float = 0.35
    # A stability boundary with more points goes round in circles.
    boundary_points: int = 300
    # With contact, the cells may move a point of a boundary by this share of the way ramped to it.
    boundary_scatter: float = 0.02

    # --- Time steps.

    # A step longer than this fraction of the span could pass over a formula's pulse.
    longest_time: float = 2.0**-3
    # What is faster than this fraction of the elapsed time counts as a snap.
    shortest_time: float = 1e-9
    # A motion by this fraction of the state in the shortest step is a jump.
    time_snap: float = 0.01
    # The response may bend in a step by this times the tolerance. Errors then come to a third of
    # the tolerance, or less.
    time_curvature_factor: float = 1.0
    # This replaces `time_curvature_factor` with contact. Each point that touches adds a kink, but
    # no error.
    contact_curvature_factor: float = 3.0
    # A step may have this many times the error that was aimed at.
    time_margin: float = 2.0
    # A step changes by a factor within these bounds, where the error estimate holds.
    time_factors: tuple[float, float] = (0.05, 4.0)
    # A value that decays below this fraction of its greatest size needs no more digits.
    least_scale: float = 0.03
    # Newton's method leaves this noise, relative to the state, in a stiff body's stress.
    time_noise: float = 1e-8
    # Rounding leaves this noise in a body at rest.
    least_noise: float = 1e-12
    # A growth rate times the step is at most this times the square root of the tolerance.
    growth_step: float = 6.0
    # A mode whose growth rate times the span is less than this needs no seed yet.
    least_growth: float = 1e-3
    # The logarithm of a growth rate changes by about this in a step.
    growth_bracket: float = 0.25
    # The logarithm of a growth rate is sought within this distance of that of one over the span.
    growth_range: float = 40.0
    # This is the tolerance of growing modes. The error of a growth rate is about its square.
    growing_modes: float = 1e-4
    # A seed is mixed from this many modes, so that it is the same on any number of ranks.
    repeated_modes: int = 3

    # --- Critical points.

    # They are located to this relative error in the parameter, as many digits as the log prints.
    resolution: float = 1e-6
    # A stiffness this many times that at a step's ends is near a pole.
    pole: float = 10.0
    # At this strain along a new branch, the side to which it turns shows above the noise.
    probe_strain: float = 0.02
    # A state this fraction of the span past a critical point is drawn at the same place, yet has a
    # regular tangent.
    past_critical: float = 2.0**-8
    # This many tries to leave a critical point, each a quarter as far, get down to `resolution`.
    branch_switch_attempts: int = 12
    # A new branch grows as a power of the distance within these bounds. The power is 1/2, or 1/4 if
    # it is nearly subcritical, or 1 if it is transcritical. A state after a jump hardly depends on
    # the distance.
    branch_exponent_bounds: tuple[float, float] = (0.2, 1.3)
    # A descent that takes more steps has no stable state to end in.
    descent_steps: int = 400
    # A descent that ends on more saddles than this keeps coming back to one.
    descent_saddles: int = 8
    # Within this fraction of the span from a bifurcation, rounding pollutes a state.
    nearly_singular: float = 1e-4
    # At this fraction of the span from a bifurcation, states are free of that pollution.
    bifurcation_offset: float = 1e-3
    # Within this fraction of the span, rounding decides the number of unstable modes too.
    uncertain_count_distance: float = 1e-7
    # Rounding moves a state by less than this strain.
    rounding_strain: float = 1e-3


SETTINGS = Settings()
