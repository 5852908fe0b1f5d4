"""A user's own rules and solvers, named by Hydra's `_target_`."""
