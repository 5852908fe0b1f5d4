# Conjugate momentum on the paper's matrices, beside other momentum, Nesterov's, and CG or LSQR
defaults: [_paper_setting]
solvers:
  nesterov: {_target_: pipeline._work.nesterov.nesterov, by: rows, _epoch_: rows}
  nesterov_cd: {_target_: pipeline._work.nesterov.nesterov, by: coordinates, _epoch_: rows}
parts:
  gk:
    dataset: [sonar, ionosphere, australian, breast-cancer, splice, svmguide3, mushrooms,
      phishing, a7a, a9a, gaussian_1000x300, gaussian_2000x100, gaussian_5000x200]
    method: [kaczmarz, scipy_lsqr]
    tau: [5]
    gamma: [0, 0.4, adaptive, conjugate]
  gcd:
    dataset: &gcd [bcsstk01, bcsstk02, nos4, gram_200x100, gram_300x200, gram_1000x300]
    method: [cd, scipy_cg]
    tau: [5]
    gamma: [0, 0.4, adaptive, conjugate]
  # Its constants do not suit svmguide3, mushrooms, a7a and a9a, where a few rows alone carry some
  # directions. There it diverges or takes a million steps.
  nesterov:
    label: Nesterov's Kaczmarz
    dataset: [sonar, ionosphere, australian, breast-cancer, splice, phishing, gaussian_1000x300,
      gaussian_2000x100, gaussian_5000x200]
    method: [nesterov]
  nesterov_cd: {label: Nesterov's CD, dataset: *gcd, method: [nesterov_cd]}
grid:
  seeds: 5
report:
  compare: [gamma]
  table: true
  figures: [curves]
