"""The constants that steer the algorithm, each with its reason. `Options` has those a user sets.

A *spread* is one standard deviation of a row. λε, the multiplier times the smoothing width, is
what moving t by ε is worth, and so is the natural unit of the objective. Guards against rounding,
and block sizes that only save memory, stay beside the code that needs them.
"""

# ---- Sample size and smoothing

FAILURES_PER_VARIABLE, FEWEST_FAILURES, MOST_FAILURES = 100, 1000, 5000
"""Expected failures in the default sample. More variables can overfit more."""
SAMPLE_ENTRIES, FAILURES_IF_LARGE, MOST_SAMPLES = 20_000_000, 200, 2_000_000
"""Memory may cut the default sample, but only down to so many expected failures."""
EPSILON = 0.3
"""ε in spreads at 1,000 expected failures, where bias and noise cost about the same."""
NARROW_FREEDOM, MOST_WIDENING = 4, 8
"""A row that depends on more numbers overfits more: its failures count for up to 8 times less."""
CVAR_FAILURES = 200
"""Scenarios in the tail of the CVaR baseline's sample, enough for a stable mean."""
PROBE_SCENARIOS, NEARBY_SCENARIOS = 32, 500
"""Scenarios that reveal the rows' shapes and sizes, and that give a spread to within about 3%."""
SPREAD_FAILURES = 400
"""Expected failures from which a row's tail width is estimated, to within about 5%."""
NEARBY, SPREAD_FLOOR = 0.01, 0.1
"""A spread that vanishes at x is replaced by a tenth of that at a point 1% away."""
TAIL_FLOOR, UNDEFINED_ROOM = 0.2, 0.1
"""Ties can hide a tail, so a spread is at least this share of the mean deviation. Where too many
scenarios are undefined, α is put this share above theirs, which keeps the quantile finite."""
PINNED_FAILURES, MOST_PINNED = 10, 10_000
"""A row without spread must hold in enough scenarios for so many failures, had it any; each of
them is a row of the QP, hence the cap."""

# ---- The start and the variables' scale

LEAST_DEFINED, FLAT_CHANGE = 0.25, 0.1
"""At a start, this share of the scenarios must be finite for their slopes to mean something. A
start with no slope is left until the rows change by this share of their size."""
NUDGES = (1e-3, 1e-5, 1e-7, 1e-9)
"""Moves that break a start's symmetry, in the variables' scale; the first that barely changes the
rows is taken. Any slope above a QP's rounding will do, since a step follows it for a radius."""
INSET_ROUNDS, INSET_SETTLED = 30, 0.2
"""A start inside the bounds and its scale depend on each other: the most rounds between them, and
the change in the scale's logarithm that is too small to matter."""
MAGNITUDE_SCENARIOS, CANCELLED, ANCHOR_WEIGHT = 6, 1e-7, 1e-3
"""Only orders of magnitude count, so a few Jacobians do. A sum this far below its terms is
rounding. Bounds and starting values are often arbitrary, and so weigh little."""
SCALING_PASSES, OUTLIER_LOG = 3, 4
"""Reweighted fits of the scale, in which a coefficient that is off by e⁴ counts half."""
EQUALITY_REACH, COSTLESS = 10, 1e4
"""A local unit is at most so many times what the rest of an equality can offset. Where no variable
has a cost, the objective's unit is this far above its rounding."""

# ---- Derivatives by differences

DIFFERENCE_STEP, DIFFERENCE_BEND, DIFFERENCE_SLACK = 6e-6, 1e-3, 300
"""The first step, as a share of the variable, is the cube root of the rounding. It stands unless
the function bends by this share of its rise, or a step so many times longer would be ideal. Either
leaves a slope about seven digits."""
DIFFERENCE_TRUST = 0.1
"""Over a step that bends by more than this share of its rise, a parabola says nothing."""
DIFFERENCE_SHORTENING, DIFFERENCE_LENGTHENING, DIFFERENCE_ROUNDS = 0.01, 1e3, 7
"""The factors between steps, and the most steps each way: enough for units 1e14 apart."""

# ---- Tolerances, relative to the size of the terms

NO_LIMIT = 1e19
"""Solvers' customary stand-in for an infinite limit."""
PROJECTION_AIM, PROJECTION_TOLERANCE, LINEAR_TOLERANCE = 1e-9, 1e-7, 1e-6
"""Violations of the linear constraints: what a projection aims for and accepts, and what an answer
may have. Each leaves room for the rounding of the one before."""
ROW_TOLERANCE, BASELINE_TOLERANCE = 1e-9, 1e-6
"""A row fails above this. A baseline's answer lies on its rows, to the accuracy of a QP."""
AT_LIMIT, ON_BOUND, SNAP_TO_BOUND = 0.99, 1e-6, 5e-10
"""An interior-point back end stops just short. So this share of a radius or penalty counts as all
of it, a variable this near a bound is on it, and one this near is moved onto it."""
QP_NOISE, OBJECTIVE_NOISE, ELASTIC_NOISE = 1e-9, 1e-8, 1e-6
"""A QP's rounding: in a reduced cost, in the objective (of its slope), and in a slack (of ε)."""

# ---- Deterministic rows, in units of the size of their terms

DETERMINISTIC_EPSILON = 1e-4
"""Their stand-in for ε: with `Options.feasibility`, it sets how closely they are met."""
DETERMINISTIC_NOISE = 1e-8
"""A smaller violation is the QP back end's rounding, and carries no penalty."""
DETERMINISTIC_INSET, DETERMINISTIC_TOLERANCE = 1e-10, 1e-7
"""An answer stays the inset inside where it can; an equality cannot, and has the tolerance."""
CONSTANT_TERM = 1e-4
"""The share of its constant term that gives a row a size where its slopes vanish."""
RESTORE_STEPS, RESTORE_UNIT, RESTORE_LONGEST, RESTORE_AT_BOUND = 4, 1e-4, 1e-2, 1e-7
"""Newton steps onto these rows converge quadratically, so few are needed. In the variables' scale:
their usual length, the longest that only removes rounding, and the distance held on a bound."""

# ---- The penalty

PENALTY_FACTOR = 1.3
"""π over λ. Near 2, the constraint's curvature would cancel the gain of a Newton step."""
PENALTY_HEADROOM = 10.0
"""The QP's penalty over π, so that the QP reveals a multiplier larger than π."""
PENALTY_CEILING = 1e7
"""π over its first estimate, beyond which the objective no longer affects the step."""
FIRST_PENALTY, PROBING_PENALTY, PENALTY_DECAY = 10, 1e3, 0.2
"""The first π over the estimate of λ, which is rough. A QP that only measures λ raises π by the
second factor, so as not to be elastic. π then decays gradually, or it would oscillate."""
ACTIVE_MULTIPLIER, BINDING_MULTIPLIER, STALE_MULTIPLIER = 1e-6, 1e-3, 3
"""Below the first share of π, λ is a back end's rounding. Below the second share of its estimate,
it is too small to set π by. A model built on a λ that is off by the factor is not trusted."""

# ---- The subproblem

NEAR_DEPTH = 2.0
"""Rows within so many ε below the window are evaluated, and limited by the row trust region."""
HEAVY_ROW = 0.01
"""The share of the window's weight from which a row is limited through its mean gradient."""
BLOCKERS_PER_ROW, BLOCKER_CANDIDATES, BLOCKER_RISE = 5, 300, 1.5
"""Blocking scenarios kept for each row, as each adds a QP row; those examined after a poor step;
and the rise, in radii, that is clearly more than the row trust region allows."""
CURVATURE_SCENARIOS, FULL_CURVATURE = 32, 100
"""A row Hessian averages so many scenarios, and is only diagonal beyond so many variables."""
LARGEST_PROJECTED = 500
"""Variables up to which a Hessian's negative eigenvalues are cheap enough to remove."""
HESSIAN_STEP, DIFFERENCE_ROOM, DIRECTIONAL_STEP = 1e-6, 1e-5, 1e-4
"""Finite differences, as short as rounding allows: of a gradient and the room that it needs below
a bound, in the variables' scale; and of the rows, as a share of the step."""
LEAST_DECAY, LEAST_SHARE = 0.25, 1e-3
"""The density's rate of decay is noisy, so the Hessian takes at least this, per ε. A row with less
than this share of its scenario's multiplier is not carried to the next QP."""
DENSE_SHARE, CENTRED_COLUMNS = 0.1, 600
"""Dense products are faster above this share of nonzeros, and too large beyond so many columns."""
REACH_FACTOR, REACH_FLOOR = 2, 1e-6
"""Right-hand sides are cut to safely more than any step reaches, to keep a QP well scaled."""
SLOPE_FLOOR, QP_UNIT_FLOOR = 1e-6, 1e-4
"""The objective's unit is its slope, which vanishes at a free minimum. So it is at least these
shares of its curvature and, in a QP, of the penalty."""
SHARPEST_SHRINK, RADIUS_OVER_STEP, WARM_RADIUS = 0.01, 10, 0.05
"""One short rejected step must not collapse the radius. A radius far above the steps costs the QP
accuracy. A warm start needs room to follow a new t."""
FUNNEL = 3.0
"""A step may add at most so many ε to a violation. Far outside, a row may have no useful slope."""
QP_ATTEMPTS = 4
"""Times that a failed QP is tried with a smaller radius."""

# ---- Stopping

SMALLEST_RADIUS = 1e-9
"""Below it, a step is lost in the rounding of the QP."""
DIVERGED, DIVERGED_GROWTH, DIVERGED_VIOLATION = 1e10, 100, 0.5
"""x has diverged at so many units of its scale, and times its start. If a step keeps this share of
the violation, x is chasing feasibility, and the problem is not called unbounded."""
PATIENCE, PATIENCE_GAIN = 8, 3
"""Accepted steps that end a solve if together they gain only so many tolerances: a zigzag."""
NEAR_RADIUS, SMALL_RADIUS_FACTOR, STATIONARY_STEP = 0.9, 10, 1e-3
"""A step of this share of the radius was cut short by it, so its tolerance shrinks with a radius
under a tenth. A small gradient proves convergence only with a step this short."""

# ---- The optimality check

CHECK_GAIN = 0.02
"""The gain, in λε, that disproves optimality: about 0.3% of the cost of holding the risk."""
CHECK_BOX = 300.0
"""The check's reach in local units. It sees a reduced cost of CHECK_GAIN / CHECK_BOX."""
CHECK_RELAXATION, CHECK_RADIUS, CHECK_QPS = 0.01, 3.0, 4
"""In ε: the rise in t that removes degenerate multipliers, and the move of a row over which the
window still models Q. Then the most QPs in which λε may settle."""
CHECK_LEAST_COST, CHECK_OVER_TOLERANCE = 1e-4, 10
"""Where λ is zero, this share of the cheapest move by ε stands in for λε. The check ignores gains
within so many tolerances, which the stopping test may leave."""
CHECK_SHORTENING, CHECK_LENGTHS, CHECK_AGREEMENT = 0.25, 12, 0.25
"""The step is shortened down to 2e-7 of itself. Correct derivatives then give at least this share
of the predicted gain."""
PLATEAU_LENGTHS = 4
"""Lengths tried along a variable without slope: down to a twentieth of ε, which gains little."""
LEAST_SCALE = 1e-7
"""A retry's scale over |x|: to count as diverged again, x must grow a thousandfold."""
WRONG_SCALE = 1e4
"""A scale that is off by this factor hides a variable from a QP that is accurate to 1e-9."""
CHECK_ROUNDS = 5
"""Times that a solve is resumed after a failed check, before it counts as stalled."""

# ---- The search

COARSE_FAILURES, COARSE_EPSILON = 60, 0.7
"""The coarse solve's expected failures, and the wide ε that so few need."""
COARSE_ROUNDS, COARSE_ITERATIONS = 12, 15
"""Far from the answer the spreads change quickly, so they are refreshed often."""
COARSE_TOLERANCE, COARSE_VIOLATION, COARSE_DRIFT, COARSE_RADIUS = 0.01, 0.03, 2, 0.1
"""So few scenarios do not repay accuracy: loose tolerances, and spreads right within a factor of
two. The radius that it hands on leaves room for the full sample's different answer."""
LOOSENING, LOOSEST_TOLERANCE = 5, 0.5
"""Caps on matching the tolerance to the sample's noise: the check must not reject the answer."""
NEAR_START = 3.0
"""A start within so many spreads of the boundary needs no coarse solve."""
REFRESHES, SPREAD_DRIFT = 3, 1.25
"""The full solve is repeated, at most so often, while a spread changes by more than the factor."""
RUNAWAY, CALIBRATIONS, FOLLOWED_ITERATIONS = 30, 4, 2
"""An answer so many times farther out than the start, in x and in its spreads, may owe that to the
sample's error. Then the most solves at a corrected α, of which one or two usually do; and their
iterations between refreshes, over which a doubling radius cannot outrun the spreads."""
RAY_REACH, RAY_SHARE = 1e12, 0.5
"""A ray shows a problem to be unbounded if it is still safe so many times farther out, and the cost
keeps this share of its rate of fall."""
REVIEW_ITERATIONS, OUTDATED_DRIFT = 12, 3.0
"""Most solves end sooner. A longer one is cut short for new spreads that moved by this factor."""
START_CANDIDATES, RESTART_GAIN = 32, 0.9
"""Points spread over the bounds, of which the safest serve as other starts. One is worth a full
solve only if it cuts the risk to this share."""
ATOM_INSET, ATOM_WIDTH, ATOM_ATTEMPTS = 1e-6, 100, 20
"""Spreads that keep rounding on the safe side of an atom; insets within which scenarios are the
same atom; and the most atoms given up, at a convex program each."""
ATOM_RANGE = 20
"""The most units that a row's values span in those programs: more than a Gaussian sample's do."""

# ---- Tuning: distances in t are in units of ε, and risks in units of α

TUNING_SOLVES, STRICT_SOLVES, RANGE_DOUBLINGS, SHARED_MEMORY = 20, 3, 3, 4
"""The most values of t: a jump in the risk needs a bisection, a smooth risk about three. After
those the range aimed at doubles, so often. Another constraint's t soon outdates an observation."""
T_RESOLUTION, T_STEP, T_BINDING = 2e-3, 8, 0.02
"""A bracket that a solve's own tolerance blurs; the longest move that a secant is trusted with;
and the slack within which a constraint binds."""
T_RELEASE, T_LEAST_MOVE, RISK_USED = 0.03, 1.5, 0.9
"""The rise above the lowest reachable Q that frees the cost; the least fall, in feasibility
tolerances, that moves x; and the share of the risk that an unsettled search must have used."""
ALLOWANCE, SHORT_ALLOWANCE, CHEAP_ALLOWANCE = 2.33, 1.5, 0.1
"""The tuning allowance in standard errors, so that 99 validations in 100 reach the target. Fewer
for a short record, where it would take more than this share of α."""
LEAST_ALLOWANCE, MOST_ALLOWANCE, ALLOWANCE_PARTS = 0.0005, 0.7, 5
"""Some allowance covers rounding, and some risk must be left to spend. Of an allowance that is
out of reach, the costliest of so many parts is given up too."""
LEAST_RANGE, RANGE_ERRORS, RANGE_ERROR_CAP, RANGE_FAILURES = 0.001, 0.7, 0.01, 1.5
"""The range aimed at is no finer than what can be told apart: a share of α, a share of the
(capped) standard error, and more than one counted failure."""
PROBIT_DEPTH, PROBIT_CEILING, SLOPE_TRUST, SECANT_PROGRESS = 100, 0.999, 4, 0.5
"""A risk of 0 or 1 has no probit, so it is clipped. A secant's slope is noise beyond this factor
from the density's, and bisection takes over from a secant that does not halve the miss."""
KEPT_ENTRIES = 60_000_000
"""Tuning scenarios are kept up to so many numbers (480 MB), and otherwise drawn again."""

# ---- Allocating the risk among Gaussian rows

LEAST_SPREAD = 0.01
"""Added in quadrature to a scaled row's spread, so that it stays smooth where that vanishes."""
FAR_ROWS_RISK = 1e-6
"""The share of α below which far rows, all together, are not worth telling apart."""
KNOTS = (-3.0, -1.3, -0.6, -0.25, -0.08, 0.0, 0.08, 0.25, 0.7, 3.0)
"""The changes of a safety factor between which its risk is interpolated. The nearest decide the
accuracy: about 0.05% of the cost of holding the risk."""
UNSAFE_KNOTS = (-1.0, 0.0, 0.7, 1.5)
"""Further knots, counted from the safety factor at which a row alone has the risk α."""
FAN = (-3.2, -1.9, -1.0, -0.45, 0.45, 1.0, 1.6)
"""Angles of a spread's further tangents, in radians. The Hessian covers smaller turns."""
MANY_ROWS, MOST_ALLOCATED_RISK, MOST_AXES = 20, 0.25, 40
"""With fewer rows a sample is as quick, and sees their overlap better. A row's risk is convex only
below one half. Each axis along which x moves a row's spread costs a Jacobian."""
OVERLAP_DRAWS, OVERLAP_REACH = 512, 2.0
"""Draws that give an overlap weight to within 2%. A far row's is measured so many spreads beyond
the nearest row, since it matters only if the row comes nearer."""
NEIGHBOUR_CORRELATION, NEIGHBOUR_REACH, LEAST_MARGINAL = 0.1, 3.5, 0.2
"""A row is another's neighbour from this correlation, unless it stays so many of its remaining
spreads away when the other fails. A row that its neighbours hide keeps this much of its weight."""
ALLOCATION_ITERATIONS, REWEIGHINGS, ALLOCATION_ROUNDS = 40, 5, 10
"""A round takes about four iterations, and the weights settle in one to three rounds. The last
rounds only tune. Beyond these limits the sample takes over."""
FIRST_ROUND = 0.1
"""The tolerance of the first round, whose weights are provisional anyway."""
UNSPENT_RISK = 0.01
"""The share of α that may be left unused: about 0.1% of the cost of holding the risk."""
MISSED_GAIN, CLEARLY_UNSAFE = 0.01, 1.2
"""Where the weights do not settle to within this gain, in λε, rows overlap heavily and the sample
is tried too. So it is if the safest allocation has less than so many times α as its risk."""
TOO_MANY_ROWS = 100
"""With so many, a sample finds no safe point where the allocation found none, and takes minutes."""

# ---- Measuring the risk

Z95, INTERVAL_WIDTH = 1.959964, 3.92
"""Standard errors in half, and in all, of a 95% interval."""
VALIDATION_FAILURES, MOST_DRAWS = 50_000, 20_000_000
"""Expected failures for an interval within ±α/100, and the most draws that time allows."""
FEW_BLOCKS, ASSUMED_RUNS = 5, 4
"""Fewer failing blocks do not show how long runs of failures are: a quarter block is assumed."""
IMPORTANCE_DRAWS, MOST_IMPORTANCE_DRAWS, DRAW_SURPLUS = 10_000, 5_000_000, 1.2
"""A first pass at α = 0.05 measures the variance; a second draws a little more than it asks for."""
FINE_ERROR, ROUGH_ERROR, NEAR_TARGET = 0.0015, 0.004, 4
"""Standard errors, in α. The fine one is spent where the union bound is within so many α."""
NEGLIGIBLE_RISK, IMPORTANCE_BLOCK = 1e-6, 200_000
"""Rows that together hold this share of the risk count as failing alone. A block fits the cache."""
LARGEST_PROBED, AFFINE_DRAWS, AFFINE_STRETCH = 2000, 24_000, 3
"""Rows and dimensions up to which probing is cheap; the draws that must match the affine form; and
how far half of them are stretched to reach the tails."""
AFFINE_GLANCE = 2000
"""Fewer draws do for choosing a method, whose answer is checked in full."""

# ---- Rare events: distances are in standard normal space

RARE, RAREST = 0.0025, 1e-12
"""Below the first α, plain draws no longer validate to ±α/100, and importance sampling takes over.
Below the second, a probability near one has too few digits to tell the risk."""
TABLE_REACH, TABLE_STEP, TABLE_ROUGHNESS = 8.125, 1 / 128, 0.05
"""Quantiles are tabulated as far as 1 − p differs from one, so finely that a line misplaces less
than 0.1% of a risk. A cell whose rise is so far out of line with its neighbours' has a jump."""
SCOUTS, SCOUT_DEPTH, AXIS_BEYOND = 6000, 1.5, 2.0
"""The widest scouts have the target's reliability index at so many deviations. Dozens of scouts
then lie in a half-space of probability α/1000. Those on the axes lie so far beyond the index."""
SEEDS, SURE_TURNS, MOST_DESIGN_POINTS = (1, 4, 16, 32, 64), 3, 300
"""A row's starts in each turn of the search. After the sure turns, a row goes on only while it
finds more, and all stop at so many points beyond one each: each slows every draw."""
SEEDS_PER_CROWD, CROWD_STEPS, CROWD_REACH = 4, 4, 1.5
"""One start in so many is also moved to the mean of the failures on its side, which settles in a
few steps. That mean may be safe, so its ray is followed so much farther."""
RAY_SECTIONS, RAY_PASSES, SEARCH_BLOCK = 6, 4, 4000
"""A ray is cut up to a thousandth of its length, in few calls of so many scenarios at most."""
TURNS, DESCENT_STEPS, LEAST_DESCENT, ALIGNED, SCORE_STEP = (1.0, 0.5, 0.2), 10, 0.03, 0.999, 0.05
"""The shares of the way to the gradient that are tried, as a full turn can overshoot. A design
point need only be right to a fraction of a draw's spread: hence the few steps, the gain and the
cosine that end them, and a difference that spans several cells of the table."""
PLANE_MARGIN, FARTHER = 0.5, 4.0
"""Draws around a design point also reach failures this far short of its tangent plane. A point
so much farther out than its row's nearest is a million times less likely, or more."""
CHAINS, CHAIN_LENGTH, FIRST_STRIDE, ACCEPTED_MOVES = 200, 10, 0.6, 0.44
"""Subset simulation's usual tenth of the probability for each level, and the stride that is adapted
to the usual share of accepted moves. So many chains give a risk to within about a third."""
WITNESS_WORTH, MISSED_RISK = 0.05, 0.02
"""The independent draws that a state of a chain is worth. Then, in α, the risk that the chains may
find in places where the proposal hardly ever draws."""
LEAST_VARIANCE, POOLED_FROM = 0.7, 8
"""A proposal's variance stays well above a half, where that of its weights would be infinite. From
so many dimensions on, the change that they share is estimated from all of them together."""
DEFENSIVE_SHARE, EVEN_SHARE, LEAST_PART = 0.2, 0.1, 1e-3
"""Of the draws: those that ignore the design points, and those dealt evenly among them in case
the trial misjudged one. A part with this fraction of an even share of the risk is dropped."""
TRIAL_DRAWS, TRIALS_PER_PART, ADAPTATIONS, EFFICIENT, SIGNIFICANT = 5000, 50, 5, 3.0, 2.5
"""A trial measures each part's share of the risk. Trials end once a failure costs only so many
draws per unit of the index, twice what a plane costs. Then the standard errors that are noise."""
RARE_ERROR, BELIEVED_ERROR, UNSEEN_RISK = 0.01, 0.05, 1e-3
"""In α: the standard error aimed at; that beyond which a few weights rule the estimate, and its
error is unknown too; and the risk of a region that the scouts may miss."""
FEWEST_RARE_DRAWS, MOST_RARE_DRAWS, NARROWEST_BLOCK = 40_000, 2_000_000, 16
"""Enough for the defensive draws to count, and about the time of plain validation at α = 0.05.
Blocks are sized as for at least so many columns, so that drawing can end soon after it may."""
OUTDATED = 0.25
"""The share of the failing scouts that may change before a proposal is made anew."""
DRAWS_PER_FAILURE, RARE_EPSILON = 10, 0.6
"""Weighted scenarios that are worth one plain failure. A far tail thins out faster, so ε is this
share of the usual one."""
FOCUS_ROUNDS, FOCUS_AGREEMENT, FOCUS_GAIN, IMMATERIAL_RISK = 12, 1.5, 4, 0.02
"""The most samples drawn for a fit. One stands if the next finds the same risk within a factor,
and is not so many times more precise. A risk of this share of α changes no answer."""
TAIL_SHARE, EARLIER_SHARE, NEGLIGIBLE_WEIGHT = 0.5, 0.15, 1e-3
"""Beside the failures at x, a fitting sample has these proportions of every row's own tail, and of
the last two proposals. Scenarios that together weigh less than this share of α are dropped."""
REFITS, FEWEST_WEIGHTED = 3, 0.003
"""Full solves, each on a new sample, before one that keeps missing failures is given up. So does a
sample whose failures are worth less than this share of it: thirty times less than they should."""
STEEP_TAIL, SHARPENING, SHARPENINGS = 1.5, 3, 4
"""A density that decays so many times faster than a Gaussian's is smoothed too widely. ε is then
divided by the factor, at most so often: the window keeps dozens of scenarios."""
WEIGHTED_COARSE = 0.25
"""The share of a weighted sample in a coarse solve, which must also show where failures move."""
WEIGHTED_SPREAD_SCENARIOS = 10_000
"""Weighted scenarios from which the rows' tail widths are estimated. Each row needs its own."""

# ---- The convex program of the baselines

CONVEX_TOLERANCE, CONVEX_SLACK, CONVEX_ROUNDS = 1e-7, 1e-5, 300
"""A smaller violation or elastic slack is the back end's rounding. The rounds only stop a cycle."""
SCENARIOS_PER_ROW, TAIL_SURPLUS = 3, 1.5
"""A round adds a few scenarios for each violated row, and more than the tail, to save rounds."""
CONVEX_PENALTY, CONVEX_PENALTY_GROWTH, BOX_GROWTH, LARGEST_BOX = 1e3, 30, 10, 1e9
"""The penalty, in the objective's slope, and the box start small for accuracy and grow fast. An
answer beyond the largest box counts as unbounded."""
PROOF_WIDENING, PROOF_BOX = 100, 1e4
"""Infeasibility is believed only in a box so many times wider, and at least so large."""
ARMIJO, HALVINGS = 0.1, 30
"""The share of its slope that a step must gain; so many halvings reach the QP's rounding."""

# ---- The sample MIP

MIP_FAILURES = 50
"""Expected failures in the baseline's sample. With continuous scenarios each adds binaries."""
MOST_BINARIES, PATTERNS, RESIZINGS = 600, 8, (10, 1, 0.3, 0.1, 0.03)
"""The size up to which `solve` tries the MIP, as it then takes seconds at most: its binaries, and
different scenarios for each. Repeats cost nothing, so these multiples of N are tried in turn."""
NODES_PER_ITERATION, MIP_GAP, MULTIPLES = 10, 1e-6, 5
"""Nodes for each of `Options.max_iterations`, which unlike a time gives the same answer anywhere;
a gap that holds up beside a large fixed cost; and the ratios of coefficients tried for a big M."""
MIP_TIME_SHARE = 0.3
"""Of what is left of a time limit, for one program. Tuning usually needs two or three."""
SAMPLE_DOUBT, MOST_DOUBT, LEAST_CUT = 2.0, 0.1, 0.004
"""The first budget is so many standard errors above α, up to this share, since the sample may
overstate the best choice's risk. Each later one is lower by at least what a judge can tell."""

# ---- QPs

ACCEPTED_RESIDUAL, ZOOMS = 1e-5, (1e2, 1e4)
"""The relative KKT residual that first-order back ends can reach too, and the magnifications of
two refinements, of which the second suits an answer that the first has improved."""
FEWEST_HELD, SPARE_COLUMNS, HELD_TOLERANCE = 120, 25, 1e-8
"""With fewer variables to hold on a bound, a wrong guess costs more than a right one saves. So many
of the least firm stay free anyway. A row of held variables alone may be violated by rounding."""
STATE_UNIT, STATE_PRICE = 0.3, 3.0
"""The unit of a QP's states, in the variables' mean range, and that of its objective, in their
median cost. Each may be off by a factor of three before Clarabel takes longer."""
COLUMN_ROUNDS, RELEASE_GROWTH = 6, 3
"""Wrongly held variables are freed ever faster; after so many rounds the whole QP is cheaper."""

# ---- The verdict

TOLERATED_RISK, EXCLUDED_RISK = 1.2, 2.0
"""In units of α: the most that a success may measure, and what its interval must rule out."""
FEWEST_CONFIRMING, CLOSELY_CONFIRMING = 10, 20
"""Expected failures that plain validation needs for both of those, with any regularity; and below
which a record's interval is so wide that the message says so."""
