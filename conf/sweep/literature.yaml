# The Kaczmarz literature's table: its usual baselines on its usual matrices
grid:
  dataset: [gaussian, ash958, WorldCities, bibd_16_8, crew1, df2177, Trefethen_300]
  rows: [1000, 2000, 3000, 4000, 5000]
  columns: [50]
parts:
  rk: {label: RK, method: [kaczmarz], rule: [row_norm]}
  grk: {label: GRK, method: [kaczmarz], rule: [bai_wu]}
  fdbk: {label: FDBK, method: [fdbk]}
  rabk: {label: RABK, method: [rabk]}
  gk: {label: GK, method: [kaczmarz], rule: [greedy], tau: [5]}
  gkm: {label: GKM, method: [kaczmarz], rule: [greedy], tau: [5], gamma: [0.3]}
solver:
  # A squared relative error of 1e-6, and no other tolerance.
  error_tol: 1e-3
  rtol: 0
  maxiter: 200_000
report:
  table: true
  figures: [profile, against, curves]
