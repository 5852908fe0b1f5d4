# The fastest way to solve your system, SciPy included: 'grid.dataset=[my.mtx]'
parts:
  untuned:
    method: [auto, direct, extended_kaczmarz, scipy_lsqr, scipy_lsmr, scipy_cg, scipy_pcg,
      scipy_bicgstab, scipy_splu, scipy_lu, scipy_cholesky, scipy_lstsq]
    rule: [auto]
  cg:
    method: [cg]
    G: [B, jacobi, amg, approx_cholesky]
  minres:
    method: [minres]
  bicgstab:
    method: [bicgstab]
    G: [B, jacobi, amg, ilu]
  cg_ls:
    method: [cg_ls]
    G: [B, columns, sketch, normal]
  single:
    method: [kaczmarz, cd, cd_ls]
    rule: [greedy]
    tau: [5]
    gamma: [0, adaptive, conjugate]
  greediest:
    method: [kaczmarz, cd, cd_ls]
    rule: [max_distance]
  blocks:
    method: [block_kaczmarz, block_cd]
    rule: [auto]
    gamma: [adaptive, conjugate]
grid:
  seeds: 3
solver:
  # Only the fastest matters here, so a clock may cut the others short.
  time_limit: 5
  cutoff: 10
report:
  recommend: true
