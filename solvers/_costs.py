"""The constants by which a solve is planned.

A cost is counted in multiply-adds of a dense row. No constant here depends on a clock.
"""

COST_PER_SECOND = 4e9
"""Roughly how many multiply-adds of a dense row one core does in a second."""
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
SUPERLU_OPERATION, SUPERLU_FILL = 0.8, 200
"""SuperLU's cost for each of the Σ (column length)² operations, and for each entry of L."""
PEAK, MOST_HELD = 1.75, 2
"""What a set-up keeps must fit in `memory`. While it is made, it may take `PEAK` times that, or
`MOST_HELD` times together with the factors that earlier attempts have left."""
COARSENING = 400
"""The cost of finding a coarse grid and the transfers to it, for each entry of the fine matrix."""
