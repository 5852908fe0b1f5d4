"""A user's own rules, solvers and data sets, named by Hydra's `_target_` or passed from Python."""
