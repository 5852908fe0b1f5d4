"""The constants by which a solve is planned.

A cost is counted in multiply-adds of a dense row. No constant here depends on a clock.
"""

COST_PER_SECOND = 4e9
"""Roughly how many multiply-adds of a dense row one core does in a second."""
