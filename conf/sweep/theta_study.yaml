# Time to tolerance against the capped rule's theta (figures 4 and 5)
defaults: [_paper_setting]
parts:
  gcd_theta:
    dataset: [bcsstk01, bcsstk02, nos4, gram_200x100, gram_300x200, gram_1000x300]
    method: [cd]
    rule: [capped]
    theta: [0.1, 0.3, 0.5, 0.7, 0.9]
    gamma: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
  gk_theta:
    dataset: [sonar, ionosphere, australian, breast-cancer, splice, svmguide3, mushrooms, phishing,
      a7a, a9a]
    method: [kaczmarz]
    rule: [capped]
    theta: [0.1, 0.3, 0.5, 0.7, 0.9]
    gamma: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
report:
  compare: [theta]
  by: time
  figures: [4, 5]
