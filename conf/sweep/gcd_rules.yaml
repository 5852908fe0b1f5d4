# Sampling rules for coordinate descent, without momentum (figure 3)
defaults: [_paper_setting]
parts:
  gcd_rules:
    dataset: [bcsstk01, bcsstk02, nos4, gram_200x100, gram_300x200, gram_1000x300]
    method: [cd]
    rule: [greedy, max_distance, capped]
    tau: [1, 5, 10, 20, 30]
    gamma: [0]
report:
  figures: [3]
