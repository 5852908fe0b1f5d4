"""Finding the settings of the paper's experiments among a store's runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isclose

from pipeline._report.statistics.results import Results, Runs
from pipeline._report.statistics.settings import StoredSetting, greedy

METHODS = {"kaczmarz": "GK", "cd": "GCD"}


def in_paper(setting: StoredSetting) -> bool:
    """Whether the paper's experiments cover a setting: their rules, a fixed γ, ω = 1 and G = B."""
    return (
        setting.method in METHODS
        and setting["rule"] in ("greedy", "max_distance", "capped")
        and isinstance(setting["gamma"], float)
        and all(name in ("method", "rule", "tau", "theta", "gamma") for name, _ in setting.items)
    )


def is_compared_rule(setting: StoredSetting) -> bool:
    """Whether the paper's comparison of rules has this setting. There, capped means θ = 0.5."""
    return in_paper(setting) and setting["theta"] in (None, 0.5)


@dataclass(frozen=True)
class PaperStudy:
    """One of the paper's two methods on one data set."""

    name: str
    dataset: str
    method: str
    sketches: int
    runs: Mapping[StoredSetting, Runs]

    def greedy(self, tau: float, gamma: float = 0.0) -> Runs | None:
        return self.runs.get(greedy(self.method, tau, gamma))

    def max_distance(self) -> Runs | None:
        return self.runs.get(StoredSetting.of(method=self.method, rule="max_distance"))

    def rules(self, gamma: float = 0.0) -> list[Runs]:
        return [r for s, r in self.runs.items() if is_compared_rule(s) and s["gamma"] == gamma]

    def taus(self, at_most: float) -> list[Runs]:
        """Greedy sampling with 1 < τ ≤ at_most, without momentum."""
        return [runs for runs in self.rules() if 1 < runs.setting.number("tau") <= at_most]

    def along(self, name: str, through: StoredSetting) -> dict[float, Runs]:
        """The runs that differ from a setting in nothing but the number `name`."""
        others = through.replace(**{name: None})
        return {
            setting.number(name): runs
            for setting, runs in self.runs.items()
            if isinstance(setting[name], float) and setting.replace(**{name: None}) == others
        }

    def controls(self, tau: float) -> dict[float, tuple[Runs, Runs]]:
        """For each γ, the runs with it, and those with ω = 1/(1 − γ), of the same mean step."""
        plain = greedy(self.method, tau)
        omegas = self.along("omega", plain)
        return {
            gamma: (momentum, relaxed)
            for gamma, momentum in self.along("gamma", plain).items()
            for omega, relaxed in omegas.items()
            if gamma > 0 and isclose(omega * (1 - gamma), 1, rel_tol=1e-3)  # ω may be rounded.
        }


def studies(results: Results) -> Iterator[PaperStudy]:
    for method in METHODS:
        for dataset in results.datasets:
            everything = results.on(dataset)
            runs = {s: found for s, found in everything.items() if s.method == method}
            if runs:
                both = len({setting.method for setting in everything} & set(METHODS)) > 1
                name = f"{dataset} ({METHODS[method]})" if both else dataset
                rows = next(iter(results.matrices[dataset].shape), 0)
                yield PaperStudy(name, dataset, method, rows, runs)
