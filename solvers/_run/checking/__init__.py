"""The one check of a claim, on the caller's own problem."""
