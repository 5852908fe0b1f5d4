# A solver of one's own beside Kaczmarz and LSQR
solvers:
  cimmino:
    _target_: own_solver.cimmino
    relaxation: [2, 10]
grid:
  dataset: [gaussian_60x20]
  method: [cimmino, kaczmarz, scipy_lsqr]
  seeds: 3
