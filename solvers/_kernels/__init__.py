"""The compiled inner loops.

The data are named tuples of arrays, and a `generic` function picks its code by their classes at
compile time. So storage, momentum, step and rule are written once each, and every combination
compiles to one flat loop in `loop.advance`.
"""
