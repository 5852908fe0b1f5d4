"""`fit`: regularised least squares whose damping is chosen from the data. It stands above `solve`.

The checked `problem` gets a `path`, which gives the residual and the size of x for every damping
from one set-up: a `spectrum`, a `bidiagonal` matrix or a `subspace`. `choice` picks the damping
along that path, and `answers` finds and checks the x that belongs to it.
"""
