# What wrote traces.zarr.
grid:
  dataset: [gaussian_60x20]
  method: [kaczmarz, scipy_lsqr]
  rule: [greedy]
  tau: [2]
  gamma: [0, 0.3]
  seeds: 1
solver:
  maxiter: 5
