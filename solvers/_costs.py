"""The constants by which a solve is planned.

A cost is counted in multiply-adds of a dense row. No constant here depends on a clock.
"""

# The machine, its libraries and the limits

COST_PER_SECOND = 4e9
"""Roughly how many multiply-adds of a dense row one core does in a second."""
PYTHON_STEP_COST = 5e5
"""Python's overhead in a step that is not compiled."""
SPARSE_ENTRY_COST = 4
"""The cost of an entry in a pass over a sparse matrix."""
SHARE_OF_TIME = 2 / 3
"""Work that cannot be interrupted must be expected to fit in this share of the time that is left.
A call then ends within 1.5 times its limit on a machine of under half the assumed speed."""
SLICE = COST_PER_SECOND / 50
"""A set-up that can be interrupted looks at the clock after about this much work."""
FACTOR_SPEEDUP = 5
"""How many times faster LAPACK does multiply-adds in a factorisation than a pass over A does.
Pivoting by columns loses that gain."""
QR_SPEEDUP = 8
"""Like `FACTOR_SPEEDUP`, for the QR factorisation of a tall matrix, which is mostly products."""
VISIT_COST = 20
"""The cost of each node that the minimum degree ordering visits."""
UPDATE_COST = 4
"""The cost of a multiply-add in our own sparse elimination, which has no dense blocks."""
TERM_COST = 12
"""The cost of each term of a product of sparse matrices."""
SUPERLU_ENTRY, SUPERLU_COLUMN = 200, 1000
"""SuperLU's cost for each entry and for each column of A, even without any fill."""
SUPERLU_OPERATION, SUPERLU_FILL = 1.0, 200
"""SuperLU's cost for each of the Σ (column length)² operations, and for each entry of L."""
PEAK, MOST_HELD = 1.75, 2
"""What a set-up keeps must fit in `memory`. While it is made, it may take `PEAK` times that, or
`MOST_HELD` times together with the factors that earlier attempts have left."""
COARSENING = 400
"""The cost of finding a coarse grid and the transfers to it, for each entry of the fine matrix."""

# When auto iterates, and when it factors

ROW_PATIENCE = 8
"""The passes over a very tall A for which Kaczmarz may go without halving its residual."""
BOUNDED_PATIENCE = 1000
"""The passes for which Kaczmarz with bounds may go without halving its residual. The bounds may
leave it no solution to find."""
FEWEST_STEPS, FEWEST_DENSE_STEPS, FEWEST_BOUNDED_STEPS = 8, 40, 100
"""An iteration seldom ends in fewer steps, so a factorisation that costs less goes first."""
HEAD_START_OVERHEAD = COST_PER_SECOND / 400
"""The checks of an iteration take about 2.5 ms, even on a small system."""
FEW_STEPS = 50
"""A `maxiter` below this is not spent on an iteration if factoring takes under a second."""
VERY_TALL = 10
"""A is very tall from this m/n on. Then a consistent system is often solved before all its rows
have been read."""
BLOCK_STEPS, SPARSE_BLOCK_STEPS = 2, 8
"""The steps that `greedy_block` is expected to take. Rare columns of a sparse A take several."""
ROW_PASSES = 50
"""Kaczmarz is tried on a very tall A if factoring costs more passes over A than this."""
DAMPED_SWEEPS = 10
"""Damped Kaczmarz gains ten digits in about this many times 1 + ‖a_i‖²/damp² sweeps."""
CONJUGATE_SWEEPS, MOST_SWEEPS = 13, 200
"""With conjugate momentum it takes the first number times the root of that sum. This has been
measured up to the second number of sweeps."""
KEPT_MOVES = 5
"""The moves to keep if each round is a sweep. More gain little."""
CG_STEPS = 3
"""Ten digits take about this many times ‖[A; damp·I]‖/damp CG steps, each as dear as a sweep."""
SCALING_SPREAD = 4
"""A diagonal G is used only if the diagonal varies by more than this factor. Otherwise it saves at
most half of the steps, which is as much as a rank check costs."""
LARGE_DEFINITE, KERNEL_SPREAD = 1000, 100
"""A low-rank G is tried from this n on, unless the diagonal varies by more than this factor."""
KERNEL_PATIENCE = 300
"""On a `Kernel`, CG gives up after this many steps without halving its residual."""
FURTHER_VECTOR = 1 / 8
"""Each further vector adds this share to the cost of a product with a `Kernel`."""
OPTIMISM = 2
"""Krylov methods slow down after their first steps, and take about this many times the forecast."""
TRUSTED_FORECAST, BOLDNESS = COST_PER_SECOND / 10, 8
"""A forecast is capped at the larger of 0.1 s and this many times the cost so far, because the rate
on a plateau forecasts no end."""
FIRST_REVIEWS = 4, 24
"""The fewest and most steps before the first review, which is due after 1/16 of the budget."""
MOST_BUDGETS = 2
"""Whatever its forecast, an iteration pauses once it has spent this many times its budget."""
ERRATIC_STEPS = 200
"""An erratic method is not judged by its rate before this many steps, or half of its budget."""

# The race of iterations on a large square system

RIVAL_OVERHEAD = COST_PER_SECOND / 10
"""The 0.1 s added to each rival's price. Below that, factors are about as quick, and more exact."""
ROUND_RATIO = 2.5
"""Each round of the race has this many times the budget of the round before."""
STEPS_PER_UNKNOWN = 20
"""The rounds end once the budget pays for this many passes over A for each unknown."""
STENCIL_ROW, SMOOTH_SPREAD = 9, 100
"""A counts as a grid if no row has more entries than the first number, and as smooth if its
diagonal varies by at most the second."""
LEAST_RIVAL_COST = 3000
"""The cost per entry of A of the quickest solves with amg or approx_cholesky, set-up included."""
SOLID_COST = 7500
"""The cost per entry of A of ILU, and of multigrid in three dimensions."""
FLAT_ROW = 5
"""The number of entries in a row of the matrix of a two-dimensional grid."""
SETUP_SHARE = 1 / 2
"""About this share of a solve goes into the set-up."""

# Dense factors and sketches

COPY_PASSES = 12
"""The cost of making a scaled dense copy, in passes over the copy."""
REFINEMENT_PASSES = 6
"""The passes over A that refinement takes after a factorisation."""
GRAM_OVERHEAD = 5e5
"""Python's extra cost for a factored G. Below this cost QR is as quick, and needs no second try."""
SPARSE_PRODUCT_SLOWDOWN = 8
"""A product with a sparse result takes this many times as long as one with a dense result."""
SKETCH_SIZES = 4, 6, 8, 12, 16, 24
"""The rows of a sketch for each column. Fewer distort too much, and more make its QR too dear."""
SKETCH_DIGITS = 9
"""The digits that CG must gain after a sketch: from 14 down to 4, by the condition number."""
CHEAP_TRY = 1 / 4
"""Normal equations that cost less than this share of the alternative are simply tried."""
ALL_DIGITS = 1.4
"""A sketch takes this many times its predicted cost on a well-conditioned A, where CG has more
digits to gain."""
WORTH_SAMPLING = COST_PER_SECOND / 200
"""The cost (5 ms) below which failed normal equations cost hardly more than testing a sample."""
OUTER_TERM_COST, BLAS_SPEEDUP, DENSIFYING_COST = 1.5, 10, 8
"""For a dense AᵀA: a sparse term's cost, BLAS's speed-up, and the cost of a slab's entry."""

# Sparse factors

ENTRY_BYTES = 24
"""The bytes for each entry of a factor: a value and an index, in both L and U."""
WORKING_BYTES = 48, 250
"""While factors are made, the further bytes for each entry and for each column of A."""
BAND_SPEEDUP, BAND_ENTRY_COST = 3, 16
"""LAPACK's speed-up over a pass, and the cost of storing and solving with an entry of the band."""
QUICKLY_REORDERED = 200_000
"""A matrix with fewer entries than this is reordered in a few milliseconds at most."""
COUNTING_COST = 8000
"""From this budget for each entry of A on, ordering A or its augmented matrix is a small part."""
QUICK_WORST_CASE, LIMITED_WORST_CASE = COST_PER_SECOND, COST_PER_SECOND / 8
"""SuperLU may find its own order if even complete fill costs at most the first of these or, under
any time limit, the second. A sweep's cutoff varies the limit, which must not change the factors."""
TYPICAL_FILL_COST = 5
"""Factors whose fill is not known yet are expected to take this many times their least cost."""
MOST_TRIED_FILL = 20
"""Where the bound on the fill is too high, factors may have this many times the entries of A."""
RUNG_RATIO = 4
"""Each attempt at sparse factors has this many times the last budget, and may spend double."""
