# Sparse Kaczmarz: recover ten entries of 500 from 200 equations, over l1 and gamma
datasets:
  sparse_recovery: {_target_: storage.problems.sparse_recovery, per_seed: true}
parts:
  sparse: {method: [kaczmarz], rule: [row_norm], l1: [2, 5], gamma: [0, 0.5, 0.8, 0.9]}
  plain: {label: least norm (no l1), method: [kaczmarz], rule: [row_norm], l1: [0], gamma: [0]}
grid:
  dataset: [sparse_recovery]
  seeds: 50
solver:
  rtol: 0
  maxiter: 20_000
report:
  figures: [against, curves]
  against: [gamma]
  band: quartiles
