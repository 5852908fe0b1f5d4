# What wrote traces.zarr.
grid:
  dataset: [gaussian_12x3]
  method: [kaczmarz]
  l1: [0, 0.5]
  seeds: 1
metrics: [rse]
solver:
  maxiter: 5
trace:
  x: true
