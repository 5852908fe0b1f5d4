# The whole paper: all 19 figures, and a verdict on each of its claims
defaults: [gk_rules, gcd_rules, gk_momentum, gcd_momentum, tau_study, theta_study]
parts:
  # The control: omega = 1 / (1 - gamma) in place of momentum, for gamma from 0.1 to 0.4.
  gk_over_relaxed: &over_relaxed
    dataset: &gk [sonar, ionosphere, australian, breast-cancer, splice, svmguide3, mushrooms,
      phishing, a7a, a9a, gaussian_1000x300, gaussian_2000x100, gaussian_5000x200]
    method: [kaczmarz]
    rule: [greedy]
    tau: [1, 5]
    gamma: [0]
    omega: [1.1111111111111112, 1.25, 1.4285714285714286, 1.6666666666666667]
  gcd_over_relaxed:
    <<: *over_relaxed
    dataset: &gcd [bcsstk01, bcsstk02, nos4, gram_200x100, gram_300x200, gram_1000x300]
    method: [cd]
  # With these, the claim that omega = 1 is best can be tested from both sides.
  gk_under_relaxed: &under_relaxed
    dataset: *gk
    method: [kaczmarz]
    rule: [greedy]
    tau: [5]
    gamma: [0]
    omega: [0.5, 0.75]
  gcd_under_relaxed:
    <<: *under_relaxed
    dataset: *gcd
    method: [cd]
report:
  compare: [gamma]
  by: steps
  figures: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
  claims: true
