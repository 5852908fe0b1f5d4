# The paper's starting point and tolerance, for the sweeps that follow it.
problem:
  x0: 1000
solver:
  rtol: 0
  atol: 1e-10
  maxiter: 500_000_000
  # At gamma=0.5 Gaussian matrices are on the edge of stability. Uniform sampling then takes up to
  # a few million steps, and a run that neither converges nor diverges must not take many more.
  maxiter_for:
    gaussian_1000x300: 20_000_000
    gaussian_2000x100: 20_000_000
    gaussian_5000x200: 20_000_000
    gram_200x100: 20_000_000
    gram_300x200: 20_000_000
    gram_1000x300: 20_000_000
