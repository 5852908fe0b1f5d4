# What wrote traces.zarr: first with solver.rtol=1e-2 grid.seeds=1, which left superseded runs.
parts:
  sampled:
    method: [kaczmarz]
    rule: [greedy, capped]
    tau: [2]
    gamma: [0, adaptive]
  others:
    method: [scipy_lsqr]
    noise: [0.1]
grid:
  dataset: [gaussian_60x20]
  seeds: 2
solver:
  maxiter: 12
trace:
  loss: true
  cesaro: true
  bounds: true
