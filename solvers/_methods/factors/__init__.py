"""Factorisations that give an approximate A†, which refinement or CG then makes exact.

Each finds the numerical rank on a scaled A, and projects the null space out in the caller's own
coordinates. So scaling helps the arithmetic, and never changes which solution is the nearest.
"""
