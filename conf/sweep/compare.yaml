# The fastest way to solve your system, SciPy included: 'grid.dataset=[my.mtx]'
parts:
  untuned:
    method: [auto, cg, cg_ls, extended_kaczmarz, scipy_lsqr, scipy_lsmr, scipy_cg]
    rule: [auto]
  single:
    method: [kaczmarz, cd, cd_ls]
    rule: [greedy, max_distance]
    tau: [5]
    gamma: [0, adaptive]
  blocks:
    method: [block_kaczmarz, block_cd]
    rule: [auto]
    gamma: [0, adaptive]
grid:
  seeds: 3
solver:
  # Only the fastest matters here, so a clock may cut the others short.
  time_limit: 5
report:
  recommend: true
