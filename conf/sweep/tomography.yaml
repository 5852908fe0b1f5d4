# X-ray tomography with noise, in which the error falls and then rises again
datasets:
  phantom: {_target_: storage.problems.tomography}
parts:
  plain: {label: ART, method: [kaczmarz], rule: [row_norm], omega: [1]}
  relaxed: {label: "ART, ω = 0.2", method: [kaczmarz], rule: [row_norm], omega: [0.2]}
  bounded: {label: "ω = 0.2, x ≥ 0", method: [kaczmarz], rule: [row_norm], omega: [0.2], lower: [0]}
  lsqr: {label: LSQR, method: [scipy_lsqr]}
grid:
  dataset: [phantom]
  noise: [0.03]
  seeds: 3
solver:
  rtol: 0
  epochs: 200
trace:
  log_steps: true
  x: true
report:
  figures: [curves, images]
  cost: work
