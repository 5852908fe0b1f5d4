# Inequalities Ax <= b: sampling Kaczmarz-Motzkin over tau, omega and gamma
datasets:
  separable_points: {_target_: storage.problems.separable_points, margin: 0.1, per_seed: true}
problem:
  inequalities: true
grid:
  dataset: [gaussian_2000x100, gaussian_5000x200, separable_points, mushrooms_labelled]
  method: [kaczmarz]
  rule: [greedy]
  tau: [1, 5, 20, 100]
  omega: [1, 1.3, 1.6]
  gamma: [0, 0.1, 0.3]
  seeds: 5
metrics: [share_satisfied]
solver:
  rtol: 1e-6
  maxiter: 10_000_000
trace:
  log_steps: true
report:
  compare: [tau, omega]
  figures: [against, heatmap, curves]
  against: [tau, omega, gamma]
  heatmap: [tau, omega]
  band: quartiles
