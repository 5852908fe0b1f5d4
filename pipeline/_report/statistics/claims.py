"""The paper's seven empirical claims and the over-relaxation control, each with its criteria."""

from collections.abc import Callable, Iterable
from math import isnan

from pipeline._report.statistics.ratios import MIN_SEEDS, paired_ratio, pooled
from pipeline._report.statistics.results import Measure, Results, Runs
from pipeline._report.statistics.settings import StoredSetting, greedy
from pipeline._report.statistics.study import METHODS, PaperStudy, studies
from pipeline._report.statistics.verdicts import (
    EVERYWHERE,
    Claim,
    Criterion,
    CriterionOutcome,
    Evidence,
    Pairs,
    every,
    faster,
    much_slower,
    no_slower,
    similar,
    some,
)

TAU = 5  # The sample size of the paper's main momentum figures.
GAMMA = 0.4  # The momentum that it recommends.


def _on_each(text: str, test: Callable[[PaperStudy, Measure], Evidence | None]) -> Criterion:
    def on_each(results: Results, measure: Measure) -> dict[str, Evidence]:
        found = ((study.name, test(study, measure)) for study in studies(results))
        return {name: evidence for name, evidence in found if evidence}

    return Criterion(text, on_each)


def _against(candidates: Iterable[Runs], other: Runs | None) -> Pairs:
    return [(runs, other) for runs in candidates if other and runs is not other]


def _beats(champion: Runs | None, others: Iterable[Runs]) -> Pairs:
    return [(first, second) for second, first in _against(others, champion)]


def _small_tau_beats_uniform(study: PaperStudy, measure: Measure) -> Evidence | None:
    return some(faster, _against(study.taus(study.sketches / 4), study.greedy(1)), measure)


def _uniform_is_worst(study: PaperStudy, measure: Measure) -> Evidence | None:
    return every(faster, _against(study.rules(), study.greedy(1)), measure)


def _small_tau_beats_max_distance(study: PaperStudy, measure: Measure) -> Evidence | None:
    return some(faster, _against(study.taus(study.sketches / 4), study.max_distance()), measure)


def _best_tau_is_interior(study: PaperStudy, measure: Measure) -> Evidence | None:
    uniform, maximum = study.greedy(1), study.max_distance()
    if not uniform or not maximum:
        return None
    better_end = min(uniform, maximum, key=lambda runs: runs.mean(measure))
    return some(faster, _against(study.taus(study.sketches - 1), better_end), measure)


def _theta_hardly_matters(study: PaperStudy, measure: Measure) -> Evidence | None:
    pairs: list[tuple[Runs, Runs]] = []
    for gamma in (0, GAMMA):
        capped = StoredSetting.of(method=study.method, rule="capped", gamma=gamma)
        thetas = study.along("theta", capped)
        pairs += _against(thetas.values(), thetas.get(0.5))
    return every(similar, pairs, measure)


def _gammas(study: PaperStudy) -> dict[float, Runs]:
    return study.along("gamma", greedy(study.method, TAU))


def _best_momentum_helps(study: PaperStudy, measure: Measure) -> Evidence | None:
    return some(faster, _against(_gammas(study).values(), study.greedy(TAU)), measure)


def _all_momentum_helps(study: PaperStudy, measure: Measure) -> Evidence | None:
    moderate = [runs for gamma, runs in _gammas(study).items() if gamma <= GAMMA]
    return every(faster, _against(moderate, study.greedy(TAU)), measure)


def _recommended_gamma_is_best(study: PaperStudy, measure: Measure) -> Evidence | None:
    return every(no_slower, _beats(study.greedy(TAU, GAMMA), _gammas(study).values()), measure)


def _recommended_gamma_is_safe(study: PaperStudy, measure: Measure) -> Evidence | None:
    rules = study.rules(GAMMA)
    if not rules:
        return None
    total, finished = sum(map(len, rules)), sum(int(runs.finished.sum()) for runs in rules)
    enough = (
        CriterionOutcome.YES if max(map(len, rules)) >= MIN_SEEDS else CriterionOutcome.UNDECIDED
    )
    return Evidence(
        enough if finished == total else CriterionOutcome.NO, f"{finished} of {total} finished"
    )


def _larger_gamma_can_fail(results: Results, measure: Measure) -> dict[str, Evidence]:
    pairs = [
        pair
        for study in studies(results)
        for runs in study.rules(0.5)
        for pair in _against([runs], study.runs.get(runs.setting.replace(gamma=GAMMA)))
    ]
    evidence = some(much_slower, pairs, measure)
    return {EVERYWHERE: evidence} if evidence else {}


def _gain_grows_with_condition(results: Results, measure: Measure) -> dict[str, Evidence]:
    found = {}
    for method, name in METHODS.items():
        sets = sorted(
            (condition, study.dataset, plain.costs(measure), momentum.costs(measure))
            for study in studies(results)
            if study.method == method
            and not isnan(condition := results.matrices[study.dataset].condition)
            and (plain := study.greedy(TAU))
            and (momentum := study.greedy(TAU, GAMMA))
            and (plain.finished.any() or momentum.finished.any())
        )
        half = len(sets) // 2
        if half < 2:
            continue
        _, well, well_plain, well_momentum = zip(*sets[:half], strict=True)
        _, ill, ill_plain, ill_momentum = zip(*sets[-half:], strict=True)
        # (ill momentum ÷ ill plain) ÷ (well momentum ÷ well plain), as one quotient. `pooled`
        # takes the root of twice as many factors as a half has sets, so square it back.
        above, below = pooled(ill_momentum + well_plain), pooled(ill_plain + well_momentum)
        above, below = ({seed: c**2 for seed, c in side.items()} for side in (above, below))
        ratio = paired_ratio(above, below)
        comparison = f"({', '.join(ill)}) ÷ ({', '.join(well)})"
        found[name] = Evidence(faster(ratio), comparison, ratio)
    return found


def _unit_omega_is_best(study: PaperStudy, measure: Measure) -> Evidence | None:
    omegas = study.along("omega", greedy(study.method, TAU))
    return every(no_slower, _beats(study.greedy(TAU), omegas.values()), measure)


def _momentum_beats_relaxation(study: PaperStudy, measure: Measure) -> Evidence | None:
    pair = study.controls(TAU).get(GAMMA)
    return every(faster, [pair] if pair else [], measure)


CLAIMS = (
    Claim(
        "1",
        "Greedy sampling with 1 < τ ≪ m is faster than uniform, and uniform is the worst rule.",
        (
            _on_each(
                "At γ = 0, some 1 < τ ≤ m/4 is faster than uniform.", _small_tau_beats_uniform
            ),
            _on_each("At γ = 0, every other rule is faster than uniform.", _uniform_is_worst),
        ),
    ),
    Claim(
        "2",
        "Greedy sampling is faster than max-distance, and the best τ is interior.",
        (
            _on_each(
                "At γ = 0, some 1 < τ ≤ m/4 is faster than max-distance.",
                _small_tau_beats_max_distance,
            ),
            _on_each(
                "At γ = 0, some 1 < τ < m is faster than the better of uniform and max-distance.",
                _best_tau_is_interior,
            ),
        ),
    ),
    Claim(
        "3",
        "θ hardly matters.",
        (_on_each("At γ = 0 and 0.4, every θ is similar to θ = 0.5.", _theta_hardly_matters),),
    ),
    Claim(
        "4",
        "Momentum is faster than none on every instance.",
        (
            _on_each("At τ = 5, some γ > 0 is faster than γ = 0.", _best_momentum_helps),
            _on_each("At τ = 5, every 0 < γ ≤ 0.4 is faster than γ = 0.", _all_momentum_helps),
        ),
    ),
    Claim(
        "5",
        "γ = 0.4 is best in general and safe; γ = 0.5 fails from time to time.",
        (
            _on_each(
                "At τ = 5, γ = 0.4 is no slower than any other γ.", _recommended_gamma_is_best
            ),
            _on_each("With every rule, all runs at γ = 0.4 finish.", _recommended_gamma_is_safe),
            Criterion(
                "With some rule on some data set, γ = 0.5 fails more often than γ = 0.4, "
                "or costs over twice as much.",
                _larger_gamma_can_fail,
            ),
        ),
    ),
    Claim(
        "6",
        "The gain is larger on ill-conditioned systems.",
        (
            Criterion(
                "At τ = 5, the ratio of γ = 0.4 to γ = 0 is smaller on the worse-conditioned half "
                "of a method's data sets than on the better half (geometric means, at least two "
                "sets a half). The interval speaks of these sets, not of matrices at large.",
                _gain_grows_with_condition,
            ),
        ),
    ),
    Claim(
        "7",
        "ω = 1 performs best.",
        (_on_each("At τ = 5, γ = 0, ω = 1 is no slower than any other ω.", _unit_omega_is_best),),
    ),
    Claim(
        "control",
        "Momentum does more than lengthen the step (not a claim of the paper).",
        (
            _on_each(
                "At τ = 5, γ = 0.4 is faster than ω = 1/(1 − 0.4) without momentum.",
                _momentum_beats_relaxation,
            ),
        ),
    ),
)
