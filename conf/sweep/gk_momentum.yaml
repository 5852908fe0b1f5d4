# Momentum in greedy Kaczmarz (figures 6 and 8 to 13)
defaults: [_paper_setting]
parts:
  gk_momentum:
    dataset: [sonar, ionosphere, australian, breast-cancer, splice, svmguide3, mushrooms, phishing,
      a7a, a9a, gaussian_1000x300, gaussian_2000x100, gaussian_5000x200]
    method: [kaczmarz]
    rule: [greedy, max_distance, capped]
    tau: [1, 5, 20, 50, 100]
    gamma: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
report:
  compare: [gamma]
  figures: [6, 8, 9, 10, 11, 12, 13]
