"""The stopping criteria, which end an iteration with a claim about its x."""
