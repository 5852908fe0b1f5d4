# Every method on the same systems
grid:
  dataset: [gaussian_1000x300, splice, gram_200x100, gram_1000x300]
  method: [kaczmarz, cd, cd_ls, spectral, steepest, cg, cg_ls, minres, bicgstab, block_kaczmarz, block_cd,
    gaussian, rabk, fdbk, cd_plus_plus, kaczmarz_plus_plus, extended_kaczmarz, greedy_block, direct, auto]
  rule: [greedy]
  tau: [3]
  gamma: [0, 0.3]
  seeds: 5
solver:
  maxiter: 2_000_000
