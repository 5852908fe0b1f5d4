# Sampling rules for Kaczmarz, without momentum (figures 1 and 2)
defaults: [_paper_setting]
parts:
  gk_rules:
    dataset: [sonar, ionosphere, australian, breast-cancer, splice, svmguide3, mushrooms, phishing,
      a7a, a9a, gaussian_1000x300, gaussian_2000x100, gaussian_5000x200]
    method: [kaczmarz]
    rule: [greedy, max_distance, capped]
    tau: [1, 5, 20, 50, 100]
    gamma: [0]
report:
  figures: [1, 2]
