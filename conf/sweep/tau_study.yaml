# Time to tolerance against the sample size tau (figures 4 and 5)
defaults: [_paper_setting]
parts:
  gcd_tau:
    dataset: [bcsstk01, bcsstk02, nos4, gram_200x100, gram_300x200, gram_1000x300]
    method: [cd]
    rule: [greedy, max_distance]
    tau: [1, 5, 10, 20, 30]
    gamma: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
  gk_tau:
    dataset: [sonar, ionosphere, australian, breast-cancer, splice, svmguide3, mushrooms, phishing,
      a7a, a9a]
    method: [kaczmarz]
    rule: [greedy, max_distance]
    tau: [1, 5, 20, 50, 100]
    gamma: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
report:
  compare: [rule]
  by: time
  figures: [4, 5]
