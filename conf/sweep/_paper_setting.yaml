# The paper's starting point and tolerance, for the sweeps that follow it.
problem:
  x0: 1000
solver:
  rtol: 0
  atol: 1e-10
  maxiter: 500_000_000
  # At gamma=0.5 some runs on Gaussian matrices neither converge nor diverge.
  maxiter_for:
    gaussian_1000x300: 2_000_000
    gaussian_2000x100: 500_000
    gaussian_5000x200: 500_000
    gram_200x100: 2_000_000
    gram_300x200: 5_000_000
    gram_1000x300: 1_000_000
