# A check of the installation on generated data, in seconds
parts:
  kaczmarz: &settings
    dataset: [gaussian_60x20]
    method: [kaczmarz]
    rule: [greedy, max_distance, capped]
    tau: [1, 5]
    gamma: [0, 0.3]
  cd:
    <<: *settings
    dataset: [gram_60x20]
    method: [cd]
grid:
  seeds: 2
solver:
  maxiter: 100_000
