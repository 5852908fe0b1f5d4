# Two rules of one's own beside the greedy rule
rules:
  runner_up:
    _target_: own_rule.runner_up
    tau: 5
  proportional:
    _target_: own_rule.proportional
    tau: 5
    power: [1, 2]
grid:
  dataset: [gaussian_60x20]
  method: [kaczmarz]
  rule: [greedy, runner_up, proportional]
  tau: [5]
  seeds: 3
