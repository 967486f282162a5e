"""The constants that steer the power methods, each with its reason.

A *spread* is one standard deviation. A *safety factor* is a distance from a limit in spreads.
"""

# ---- Accuracy

TOLERANCE = 1e-4
"""MW by which a limit may be exceeded and still count as held."""
HARMLESS, FEASIBLE = 5e-5, 1e-5
"""MW by which a QP's answer may exceed a limit, within that tolerance; and its rounding."""
GAP = 2e-7
"""The share of the money at stake by which a convex program's cost may differ from its bound."""
DOUBT = 1e-6
"""The chance that a sample wrongly proves a target out of reach."""

USUAL_CORRELATION = 0.3
"""Loads share their weather, so errors that were taken as independent are also tried with this."""

# ---- Screening

SKETCH_PROBES, SKETCH_SAFETY = 64, 1.4
"""So many random directions underestimate a spread by more than this in 2 of 10,000 lines."""
OUT_OF_REACH = 7.5
"""A Gaussian exceeds this safety factor with probability 3e-14, so validation stops there."""
SAMPLE_REACH = 7.0
"""No Gaussian sample that fits in memory reaches further, so a method that holds in all may stop
there. Heavier tails do, so the limits that they reach are also counted in a sample."""
OVERLOOKED, MOST_SCREENED = 0.005, 20_000_000
"""The share of α that unmonitored limits may take in that sample, which is less than validation can
tell; and the most readings of meters in it, for the time's sake."""
MONITORED, INTRUDING, NEARLY_FULL = 4.0, 2.0, 0.02
"""The default method monitors limits within 4 spreads of its start, or 2% of their bound. Another
that comes within 2 spreads is added at once, since tuning would miss its risk."""

# ---- Outages

OUTAGE_INFLUENCE = 0.02
"""A pair of line and outage is stored if the outage can add this share of the line's rating. The
others are recomputed for the few lines that are within that of their rating anyway."""
REWEIGHTINGS, RETRIED_OUTAGES = 3, 60
"""Rounds that gather the excess on few outages, and the most outages that are then tried again
one by one. Each takes a few QPs."""
RELEASES = 20
"""Rounds of dropping the pieces of limits that bend where they are not in force. Each is a step of
a local search."""

SHARED_RISKS = (1, 3, 10, 100, 10_000)
"""Outages are set aside until each limit alone can have α over the first of these as its risk; and
over the next, for as long as the method then misses the joint target."""
OUTAGE_FAILURES, MEASURED_ROUNDS = 200, 8
"""Skewed errors may need more room one way than the intact grid has both ways. Outages then go by
their risk in a sample with so many expected failures, in so many more solves at most."""

# ---- The default method

FAILURES, GAUSSIAN_FAILURES, MOST_DEFAULT_SAMPLES = 750, 500, 1_000_000
"""Expected failures in the sample. More lower the premium by under 0.3%."""
RARE, WEIGHTED_SAMPLES = 0.0025, 20_000
"""Below this α the core draws Gaussian scenarios where they fail, so that their number need not
grow as α falls."""
GAUSSIAN_EPSILON = 0.45
"""ε at 1,000 expected failures, half as much again as the core's: smoothing shifts Gaussian rows
all alike, which t makes up for."""
START_LIMITS = 5
"""The start gives each limit α over this as its risk, since about so many usually share it."""
MANY_LIMITS = 20
"""From so many monitored limits, Gaussian risk is allocated among them, not fitted to a sample."""
LEAST_RESERVE = 0.01
"""In spreads of Ω. Participation factors need a reserve interval of some width."""
ONLY_TOTAL, RESIDUAL_ROOM = 1e-5, 5
"""A line whose residual is below this share of Ω's spread is a deterministic constraint. It
keeps so many spreads of that residual clear."""
LEAST_ROW_SPREAD = 1e-4
"""Of Ω's spread. A smaller scale for a row would only ill-condition the QP."""
UNIT_STEP = 3.0
"""The trust region's unit for an output, in spreads of Ω: about its reserve if it took it all."""

# ---- Plants with caps

OUTCOME_FAILURES = (150, 1000, 1500)
"""Expected failures among the outcomes to fit, to tune and to validate. They give the risk to about
a twentieth of α, which is finer than a model of the outcomes can be trusted."""
MOST_OUTCOME_ENTRIES = 30_000_000
"""The numbers in that sample, for memory's sake."""
FIRST_CAP = 0.5
"""The quantile of its outcomes at which a plant's cap starts. At the median the start is nearly
safe, whatever the forecast's bias, and the cap binds often enough to show its price."""
CAPPED_LOOSENING = 20
"""The factor on the core's tolerances. Caps gather many scenarios at one value, where steps must be
tiny; the last two thirds of the iterations would lower the premium by about 2%."""
NEEDLESS_CAP = 0.04
"""Caps are dropped if together they bind less often than this share of α."""

# ---- The cone program

ELASTIC, DEAR = 1e3, 1e2
"""In typical prices: the cost of exceeding a limit, and the most that an idle unit is charged.
Higher ones would cost the QP its accuracy."""
PRICE_RAISE, MOST_RAISED = 30.0, 1e10
"""The price rises while a QP exceeds a limit. An excess that outlasts 1e10 is the back end's."""
CUT_ROUNDS, NEW_LIMITS = 100, 30
"""The most QPs of one program, and the fewest violated limits that a round may add."""
BOUND_GAIN = 0.02
"""On a large grid, the lower bound is good enough when a QP adds less than this share to it."""
DENSE_WORK, SMALL_GRID = 400, 2000
"""Rows² × units for each bus, at which the network's equations beat shift factors. Reducing them
has an overhead, as if the grid had so many more buses."""
COUPLED_WORK = 12
"""Each value of Ω needs its own copy of those equations. Every unit ties the copies together, which
fills the factorisation. So shift factors, without the idle units, win until the cube of the lines
is this multiple of the work of factoring the network."""
MOST_NEIGHBOURS, STIFF = 6, 20.0
"""A bus with more neighbours stays in those equations, since its links would outnumber what it
saves. A link with so many times the typical susceptance keeps a flow of its own."""
PLACEHOLDER = 10.0
"""A limit beyond so many times the load and the largest output stands for no limit."""

# ---- Schedules

TIE_TOLERANCE = 1e-3
"""MW or MWh by which a ramp or an energy balance may be missed."""
JOINT_GAP = 1e-6
"""The share of the money at stake by which the joint QP's answer may be off, unless no refinement
does better."""
DEAREST = 20.0
"""The joint QP charges a unit at most this multiple of an excess's price. Both rise if need be."""
CYCLING = 1e-5
"""In typical prices, a charge on charging that only breaks ties. It is not counted as a cost."""
SOFT = 30.0
"""In the first schedule, a MW of a guessed margin may be given up for so many typical prices."""
GUESSED_RISKS = ((3, 1.0), (10, 10.0), (100, 30.0), (5000, 30.0))
"""That schedule gives each limit α over 3 as its risk, since about so many share it. A period that
then fails takes the next pair: a wider margin, and a multiple of that price."""
GUESSES = 8
"""The most first schedules to try. Each may mend another period, and takes a joint QP."""
LIGHTLY_LOADED = 0.5
"""A branch or a ramp below this share of its limit in the nominal schedule leaves the later joint
QPs, until it exceeds the limit. For a branch that is rare, as margins move flows by far less."""
FREE_UNITS, FREE_ROOM = 40, 10.0
"""Of an island's units at a limit, a period's solve has the 40 that are cheapest to move, and
enough for 10 spreads of Ω each way. If it fails it has all, and the joint QP moves all anyway."""
TIED_LOOSENING, TIED_FAILURES = 20, 200
"""In a tied period: the factor on the core's tolerances, and the expected failures in a Gaussian
sample. The joint QP then optimises the outputs exactly, and the risk is tuned as ever, so only the
sharing of the risk is rougher. That halves the time, for about 1% of the premium."""
SPENT_RISK = 0.9
"""A period that uses this share of its risk has too little to spare to check another move."""
RANGE_RISK = 1e-3
"""A method that does not choose its reserve range gets that which is usual at this share of α."""
LEEWAY = 1e-5
"""The share of each margin and reserve range that the joint QP may use. A period's solve can leave
no room at all, and the QP's prices would then be arbitrarily high. The risk rises by about 10⁻⁶."""
FAR_RISK = 1e-5
"""The share of α that a limit without risk may gain when the periods are moved together."""
RANGE_PRICE = 1e-3
"""In typical prices, the least cost of a MW of reserve range, so that none is needlessly wide."""
SCHEDULE_ROUNDS, ROUND_GAIN = 4, 0.1
"""The periods are solved again, at most so often, while moving them gains this share of the
premium."""

# ---- Dear units

HELD, FREED = 20.0, 10.0
"""A unit is held when moving it costs 20 typical prices, and tried free below 10 times the highest
price, since reserve needs little output."""
