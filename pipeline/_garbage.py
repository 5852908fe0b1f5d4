"""How often the processes that the command line starts collect their garbage."""

OBJECTS_PER_COLLECTION = 50_000
"""At Python's default of 700, collections slow down importing and compiling by a tenth or more."""
