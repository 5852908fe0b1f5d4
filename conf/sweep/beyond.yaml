# Adaptive momentum, adaptive tau and method=auto beside the paper's fixed settings
defaults: [_paper_setting]
parts:
  gk:
    dataset: [sonar, ionosphere, australian, breast-cancer, splice, svmguide3, mushrooms, phishing,
      a7a, a9a, gaussian_1000x300, gaussian_2000x100, gaussian_5000x200]
    method: [kaczmarz, auto, scipy_lsqr]
    rule: [greedy, max_distance, adaptive_greedy]
    tau: [1, 5, 20, 50, 100]
    gamma: [0, 0.4, adaptive]
  gcd:
    dataset: [bcsstk01, bcsstk02, nos4, gram_200x100, gram_300x200, gram_1000x300]
    method: [cd, auto, scipy_cg]
    rule: [greedy, max_distance, adaptive_greedy]
    tau: [1, 5, 10, 20, 30]
    gamma: [0, 0.4, adaptive]
report:
  figures: [adaptive]
