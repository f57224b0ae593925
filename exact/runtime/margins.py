"""Every margin that a proof or a bound rests on, each with its derivation.

Numbers that only tune speed stand beside their code. Here u = 1.1e-16 is the largest relative error
of one rounding, and U an unreliability. The tolerance of "optimal" itself is part of the promise to
users, and stands in `job.py`.
"""

# ---- Reliability and enumeration

# Twice the relative error of one operation on doubles. So n roundings move a sum of products of
# positive terms by less than n * ROUNDOFF of itself, for any n below 2**52.
ROUNDOFF = 2.0**-52
# An underflow loses at most 2**-1075 of mass, so this covers 1e23 of them.
UNDERFLOW = 1e-300
# A gap below this share of a double is under half its last bit, so the bounds count as exact.
INVISIBLE_GAP = ROUNDOFF / 4
# Forming bounds rounds each sum of masses at most six more times.
FINAL_ROUNDINGS = 8
# Beside the additions that a pass counts, a move rounds a mass once, and a shortfall once and then
# three times for each of the at most eight vertices that it brings to the frontier.
ROUNDINGS_PER_MOVE = 100
# Of L levels in all, each split of a box takes one away, and rounds a mass under 6 L times.
ROUNDINGS_PER_LEVEL_PAIR = 6
# A batch of boxes adds its masses in turn, at most one for each search for a path. That makes 2**18
# half ROUNDOFFs or fewer from 12 vertices up; with fewer vertices the engine allows for more.
BATCH_ROUNDINGS = 2**17
# An MDD's mass is a difference of two rounded tails, so it is off by up to 1.5 ROUNDOFF, however
# small it is. Evaluating rounds a term at most twice more for each branch.
DOUBT_PER_BRANCH, ROUNDINGS_PER_BRANCH = 4 * ROUNDOFF, 3
# Two reliabilities within this share are one step of the curve against demand. It is a tolerance,
# not a bound: more rounding costs further evaluations, and a true fall that is smaller goes unseen.
SAME_PROBABILITY = 1e-13
# Four loads below this can be added in 64 bits.
LARGEST_LOAD = 2**61
# A budget or deadline times the demand is below this, so a move spends less, and two sums fit.
LARGEST_SPENDING = 2**60
# The decomposition adds costs and times as doubles, which hold whole numbers exactly up to here.
LARGEST_FLOAT_SUM = 2**53
# A box holds the numbers of levels in 16 bits.
MOST_BOX_LEVELS = 2**16
# The min-cost flow form keeps loads below this, and the demand times the sum of all prices below a
# quarter of it. So no circulation costs IMPOSSIBLE_COST, and adding that to a cost fits in 64 bits.
LARGEST_FLOW_COST, IMPOSSIBLE_COST = 2**60, 2**62

# ---- Assignment
# Past the sizes given here, a worst case of rounding draws on the half of the tolerance that the
# cutoff keeps back, at least 5e-10 of U.

# Costs are int64. With no flow above the first, the second plus or minus a flow's cost still fits.
MOST_FLOW_COST, INFINITE_COST = 1 << 60, 1 << 62
# A diagram's value is a sum of positive products, and each test or branch on the way from the root
# adds at most 4u to its relative error: enough for 2,000 of them.
DIAGRAM_SAFETY = 1 - 1e-12
# The same 4u for each of 500,000 tests, as a count of ROUNDOFF: for networks of any size in reach.
DIAGRAM_ROUNDINGS = 10**6
# A sum of n products errs by at most n u of the sum of their magnitudes: enough for 900 terms, be
# they the types in a chain, the chains in a flow or the hazards in a row.
SUM_PAD = 1e-13
# For each column of a program: a sum of rows, and then its sum over the columns, each err by u of
# the magnitudes for every term, and there are no more rows than columns. It holds at any size.
ROUNDING_PER_COLUMN = 3e-16
# For each hazard, and 8 more: a node's McCormick plane rounds each of its slopes three times, and
# adds them up. Every node subtracts its own error, so it holds at any size.
ROUNDING_PER_SLOPE = 4e-16
# Of the Jensen bound's magnitude. Its weights are sums of positive terms over the nodes that test
# a hazard: enough for 9,000 nodes if all errors have one sign, and for millions if they do not.
# The same share of one hazard's magnitude covers the rise of a chord, a difference of two heights.
JENSEN_PAD = 1e-12
# Of the size of a matching's terms, plus 1, in log U. The weights of the tests are sums of positive
# terms, whose errors are as for JENSEN_PAD; each multiplies a difference of two logarithms.
MATCHING_PAD = 1e-11
# Of the tolerance. The search without the budget adds this to a design's U before the cutoff takes
# a half off, which leaves its bound a twentieth below U: at least 5e-11 of it, for DIAGRAM_SAFETY.
UNBUDGETED_LIFT = 0.45
# A chance below this counts as 0, which only lowers U, and keeps all logarithms and ratios finite.
LEAST_CHANCE = 1e-150
# Widens the room below the cutoff. That is a sum of slopes, or a logarithm of at least 1e-4, whose
# error of a few u is then under 1e-11 of it.
ROOM_PAD = 1e-9
# Of the cutoff, for the cancellation in that room; and of a hazard's cap, which comes from log1p
# at -0.9 or above, where an error of a few u grows at most fourfold.
CAP_PAD = 1e-12
# The hazard of a level that a component lacks, or all but lacks. It moves a probability of at most
# exp(-40) = 4e-18 between two levels, which changes U by less than u of itself.
LACKING_HAZARD = 40.0
# Below this, whole numbers that are equal as floats are equal.
DISTINCT_FLOATS = 2**53
# Two different polynomials of degree n agree at a random point with probability at most n over this
# prime: below 1e-30 for up to 1e8 hazards.
FINGERPRINT_PRIME = 2**127 - 1
# An entry's share of a limit counts as this at most, which only relaxes the limit. A length that
# underflows then errs by under 1e-200 of the limit.
LARGEST_SHARE = 10**100
# A slot's share of a limit is rounded three times, and a sum of n positive shares errs by n u more:
# enough for 9,000 slots.
SHARE_PAD = 1e-12
# Under a target, the cutoff lies half the tolerance above the target's unreliability, and this much
# more, so that it is positive for a target of 1. Any positive number would be valid.
TARGET_FLOOR = 1e-100

# ---- Capacity
# Its probabilities are sums of products of positive terms, so after n roundings their relative
# error is at most about n u, and usually sqrt(n) u. For a design, n is at most 3 per unit, for the
# binomial pmfs, and 1 per layer and arc of the MDD.

# Floats decide whether a target is reached only beyond this share of it, or of its complement if
# that is less. It covers the worst case up to n = 9e6; larger MDDs rest on errors of mixed signs.
TARGET_MARGIN = 1e-9
# And beyond this much: an operation that underflows loses under 2.3e-308, so it covers 1e17.
TARGET_UNDERFLOW = 1e-290
# The last block's bound is remembered as (b - f) / (1 - f), where the earlier blocks fail with f.
# The errors of b and f are shares of b, however small b - f is, so b is first scaled by this. It
# covers the worst case up to n = 9e4.
LEARNING_FACTOR = 1 - 1e-11
# That quotient is formed only for an f below this, so dividing by 1 - f costs at most 3 digits.
NEARLY_SURE_FAILURE = 0.999
# A block's search skips ties by looking only below this share of its best, and gives that as its
# bound, so any factor is valid. Up to 500 blocks lose less by it than half a proof's tolerance.
BLOCK_TIE_FACTOR = 1 - 1e-12
# Scales a bound on unreliability before the trade-off curve reports its complement. It covers the
# worst case up to n = 900, and the usual one up to 8e5. No point's `proved` rests on it.
CURVE_BOUND_FACTOR = 1 - 1e-13

# ---- The MILP solver
# It takes 1e-6 for 0, and only its bounds and refutations go unchecked.

# 1e-6 times a coefficient up to this is under 0.01, far from the whole unit that breaks a row.
MILP_LARGEST_COEFFICIENT = 2**13
# A term is then below 1e10, where floats are 1e-6 apart. Larger values take iterative refinement.
MILP_LARGEST_VALUE = 10**6
# A relaxation this near to whole numbers needs no branching: the solver would accept it as it is.
MILP_INTEGRALITY = 1e-9
# A coarse row, whose largest coefficient is 1, may be this much over: ten times the tolerance, and
# the rounding of its coefficients (1e-16) while its terms stay below 1e10 in all.
COARSE_ROW_SLACK = 1e-5

# ---- Flows and plans

# The objective, at most 1e7, is scaled so that the tolerance of "optimal" is this. The cutoff takes
# 1/4 of it and the solver's error 1/10, a thousand times its tolerance; a proof closes at 1/2.
OBJECTIVE_RESOLUTION = 1e-2
# Below this hazard h, the unreliability exceeds 0.999 h, and so the tolerance exceeds this share
# of h. A flow that saves some hazard saves no more unreliability than that.
TINY_HAZARD, TINY_HAZARD_ALLOWANCE = 1e-6, 0.999e-6
# Hazards within this share count as equal: 1/100 of the allowance or less, for hazards up to 1e4.
SAME_HAZARD = 1e-12
# Prices are sums of positive terms, and screening compares three sums: enough for 30,000 terms.
PRICE_ROUNDING = 1e-11
# A union adds and multiplies positive numbers, about twice for each level of each component, and
# a gain is the difference of two unions. This covers 450 roundings that all fall one way.
UNION_ROUNDING = 1e-13
# The tree closes at 1/2 of the tolerance. 1/4 more covers valuing the same plans in another order,
# and 1/4 is left for their final assessment. Each is at least 2.5e-10 of the unreliability.
PLANS_TOLERANCE_SHARE = 0.75

# ---- Sampling

# A step of a bundle multiplies each grade's mass once and adds it once. All terms are positive.
ROUNDINGS_PER_GRADE = 2

# ---- Selection
# Its probabilities are sums of products of positive terms, as those of the capacity problem are, so
# TARGET_MARGIN and the half of the tolerance that the cutoff keeps back cover their rounding.

# A product of positive masses is raised to this, so that 0 means "never". Masses below UNDERFLOW
# count as 0 afterwards. Both move a reliability by far less than TARGET_UNDERFLOW.
LEAST_MASS = 1e-306
# One option beats another at a threshold only by this much in log(shortfall / tail). Both sums
# have a relative error of u for each element and level, and the logarithms add at most 1,400 u.
DOMINANCE_MARGIN = 1e-9
# Smaller sums count as this, and so as a tie. The raised products are below u of it in all.
DOMINANCE_FLOOR = 1e-270

# ---- Proof files

# The room that each step leaves, as a share of the magnitudes that it adds up. Nothing rests on it:
# the checker allows for its own rounding, and this only has to be more than that allowance.
CHECKER_PAD = 2e-11
# Sums of charges are whole numbers below this, so that floats hold them and their differences.
LARGEST_CHARGE = 2**48
