# Momentum in greedy coordinate descent (figures 7 and 14 to 19)
defaults: [_paper_setting]
parts:
  gcd_momentum:
    dataset: [bcsstk01, bcsstk02, nos4, gram_200x100, gram_300x200, gram_1000x300]
    method: [cd]
    rule: [greedy, max_distance, capped]
    tau: [1, 5, 10, 20, 30]
    gamma: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
report:
  compare: [gamma]
  figures: [7, 14, 15, 16, 17, 18, 19]
