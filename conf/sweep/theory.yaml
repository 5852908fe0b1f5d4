# The theory's bounds over the measured means, Cesaro averages included
parts:
  kaczmarz: &settings
    dataset: [gaussian_60x20]
    method: [kaczmarz]
    rule: [greedy, max_distance, capped]
    tau: [1, 5]
    # The linear rate is proven for a tiny gamma only, the Cesaro bounds for omega + 2 gamma < 2.
    gamma: [0, 0.001, 0.3]
  cd:
    <<: *settings
    dataset: [gram_60x20]
    method: [cd]
grid:
  seeds: 30
# The same number of steps for every run, so that a mean is over all seeds throughout.
solver:
  rtol: 0
  maxiter: 500
trace:
  loss: true
  cesaro: true
  bounds: true
report:
  figures: [bounds]
