"""Least squares within bounds, as correctors for refinement: each round solves for a correction.

`block_pivoting` is the quickest where AᵀA can be factored, `active_set` suits any rank and
condition number, and `projected_cg` needs only products.
"""
