"""What tuning-free variants cost beside fixed settings."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from pipeline._report.statistics.ratios import Ratio, paired_ratio
from pipeline._report.statistics.results import Measure, Results, Runs
from pipeline._report.statistics.settings import RULE_PARAMETERS, StoredSetting
from pipeline._report.statistics.study import METHODS, in_paper

MEASURES: dict[Measure, str] = {"iterations": "iterations", "total_time": "set-up + solve time"}
_NO_RULE = dict.fromkeys(("rule", *RULE_PARAMETERS))


@dataclass(frozen=True)
class _Contest:
    """A comparison of adaptive settings with rivals that agree on all that `context` keeps."""

    title: str
    is_adaptive: Callable[[StoredSetting], bool]
    is_rival: Callable[[StoredSetting], bool]
    context: Callable[[StoredSetting], StoredSetting]
    choose_by: Measure
    default_context: str = ""


_CONTESTS = (
    _Contest(
        "adaptive γ ÷ γ = 0.4",
        lambda setting: setting["gamma"] == "adaptive",
        lambda setting: setting["gamma"] == 0.4,
        lambda setting: setting.replace(gamma=None),
        "iterations",
    ),
    _Contest(
        "adaptive τ ÷ best fixed τ",
        lambda setting: setting["rule"] == "adaptive_greedy",
        lambda setting: setting["rule"] in ("greedy", "max_distance"),
        lambda setting: setting.replace(**_NO_RULE),
        "total_time",
        default_context="γ = 0",
    ),
    _Contest(
        "auto ÷ best fixed setting",
        lambda setting: setting.method == "auto",
        in_paper,
        lambda setting: StoredSetting.of(),
        "total_time",
    ),
    _Contest(
        "auto ÷ best of SciPy",
        lambda setting: setting.method == "auto",
        lambda setting: setting.is_baseline,
        lambda setting: StoredSetting.of(),
        "total_time",
    ),
)


@dataclass(frozen=True)
class Pairing:
    """The adaptive runs on each data set, paired with the fixed runs they are measured against."""

    title: str
    context: str
    pairs: Mapping[str, tuple[Runs, Runs]]

    def ratios(self, measure: Measure) -> dict[str, Ratio]:
        return {
            name: paired_ratio(adaptive.costs(measure), fixed.costs(measure))
            for name, (adaptive, fixed) in self.pairs.items()
        }


def comparisons(results: Results) -> list[Pairing]:
    """The comparisons of adaptive with fixed settings. Empty unless γ or τ is compared.

    `auto` alone is just one more method to be ranked.
    """
    found = list(_comparisons(results))
    return found if any(not one.title.startswith("auto") for one in found) else []


def _comparisons(results: Results) -> Iterator[Pairing]:
    for contest in _CONTESTS:
        found: dict[StoredSetting, list[tuple[Runs, Runs]]] = {}
        for dataset in results.datasets:
            for pair in _pairs(contest, results.on(dataset)):
                context = contest.context(pair[0].setting)
                if context.method in METHODS:  # The paper's two methods share one mean.
                    context = context.replace(method=None)
                found.setdefault(context, []).append(pair)
        for context, pairs in sorted(found.items(), key=lambda item: item[0].order):
            unique = len({runs.dataset for runs, _ in pairs}) == len(pairs)
            names = [r.dataset if unique else f"{r.dataset} ({r.setting.method})" for r, _ in pairs]
            label = context.label() or contest.default_context
            yield Pairing(contest.title, label, dict(zip(names, pairs, strict=True)))


def _pairs(contest: _Contest, runs: Mapping[StoredSetting, Runs]) -> Iterator[tuple[Runs, Runs]]:
    rivals: dict[StoredSetting, list[Runs]] = {}
    for setting in filter(contest.is_rival, runs):
        rivals.setdefault(contest.context(setting), []).append(runs[setting])
    for setting in filter(contest.is_adaptive, runs):
        if fixed := rivals.get(contest.context(setting)):
            yield runs[setting], min(fixed, key=lambda rival: rival.mean(contest.choose_by))
