"""Everything that the report says, and report.html."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from pipeline._config.report import ReportConfig
from pipeline._report.document import findings, handover, summary
from pipeline._report.document.advice import Advice, best_table, recommend
from pipeline._report.document.effects import (
    axis_questions,
    effect_sentence,
    effect_table,
    is_asked,
)
from pipeline._report.document.latex import misfit
from pipeline._report.document.lead import lead_figure
from pipeline._report.document.methods import methods_table
from pipeline._report.document.opening import has_no_ranking, opening, unused_keys
from pipeline._report.document.progress import progress_sentences, progress_table
from pipeline._report.document.tables import Table, as_text, unbroken
from pipeline._report.document.tables import as_html as table_as_html
from pipeline._report.figures.bounds import has_bounds
from pipeline._report.figures.pages import Figure, Page
from pipeline._report.statistics.claims import CLAIMS
from pipeline._report.statistics.question import Question
from pipeline._report.statistics.results import Results
from pipeline._report.statistics.verdicts import MEASURES, NEGLIGIBLE, SIMILAR, Judgement, judge

_MOST_HTML_ROWS = 200
_MOST_EMBEDDED = 3_000_000
"""The bytes of tables and PDF figures inside the page. It only names the files beyond that."""


@dataclass(frozen=True)
class Document:
    results: Results
    opening: str
    lead: Figure | None
    judgements: Sequence[Judgement]
    advice: Sequence[Advice]
    sentences: Sequence[str]
    warnings: Sequence[str]
    tables: Mapping[str, Table]  # By name; only those that have rows.
    effects: Sequence[str]  # The names of the tables on the axes of the sweep's question.
    other_effects: Sequence[str]

    @property
    def headline(self) -> str:
        lines = [
            self.opening,
            *self.warnings,
            *map(findings.claim_sentence, self.judgements),
            *self.sentences,
        ]
        for advice in self.advice:
            lines += [advice.text, *(f"    {line}" for line in advice.code.splitlines())]
        return "\n".join(lines)


def build_document(results: Results, config: ReportConfig) -> Document:
    judgements = [judge(claim, results) for claim in CLAIMS] if config.claims else []
    adaptive_means, adaptive_details = findings.adaptive_tables(results)
    sentences = [] if config.recommend else findings.adaptive_sentences(adaptive_means)
    question = Question.of(results, config)
    effects = {about: effect_table(about) for about in axis_questions(question)}
    asked = [about for about in effects if is_asked(about, question)]
    if not config.recommend:
        sentences += filter(
            None, (effect_sentence(one) for one in asked if one.axes != question.axes)
        )
        sentences += progress_sentences(question)
    tables = [
        *([progress_table(results)] if has_no_ranking(question) else []),
        best_table(results),
        *effects.values(),
        findings.verdict_table(judgements),
        *(
            findings.evidence_table(judgement, index)
            for judgement in judgements
            for index in range(len(judgement.claim.criteria))
        ),
        findings.relaxation_table(results),
        adaptive_means,
        adaptive_details,
        summary.status_table(results),
        summary.unfinished_table(results),
        summary.matrix_table(results),
    ]
    if config.has_table:
        tables.append(methods_table(results, config))
    if has_bounds(results):
        tables.append(findings.bounds_table(results))
        sentences.append(findings.bounds_sentence(tables[-1]))
    advice = list(recommend(results)) if config.recommend else []
    warnings, filled = findings.pooling_warnings(results), {t.name: t for t in tables if t.rows}
    warnings += filter(None, [findings.work_warning(results), findings.time_warning(results)])
    warnings += findings.left_out_sentences(results) + unused_keys(question, config)
    if config.recommend and any(False in one.timings for one in results.comparisons):
        warnings.append(
            "These times leave out the checks that a call of solve makes. To include them, run the "
            "sweep into a new output folder with timing.whole_call=true."
        )
    if clocks := findings.clock_warning(results):
        warnings.append(f"{clocks} grid.implementation=[numpy] runs the usual baselines in NumPy.")
    return Document(
        results,
        " ".join(opening(question, config.baseline)),
        lead_figure(question),
        judgements,
        advice,
        sentences,
        warnings,
        filled,
        effects=[effects[about].name for about in asked],
        other_effects=[table.name for about, table in effects.items() if about not in asked],
    )


def _embedded(files: Sequence[Path]) -> dict[str, str]:
    """The content of each file as an address, from the smallest on, as far as there is room."""
    found, room = {}, _MOST_EMBEDDED
    for path in sorted(files, key=lambda path: (path.stat().st_size, path.name)):
        if (room := room - path.stat().st_size) >= 0:
            content = base64.b64encode(path.read_bytes()).decode()
            found[path.name] = f"data:application/octet-stream;base64,{content}"
    return found


def as_html(
    document: Document,
    figures: Sequence[tuple[Figure, Sequence[Page]]],
    images: Mapping[str, bytes],
    notes: Sequence[str],
    files: Sequence[Path],
) -> str:
    """Render report.html as one file that loads nothing: it embeds its styles and images.

    The page has no script. So that it can be sent alone, it also holds the `files` that it offers.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipeline._report.document"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "cell": as_text,
        "html": table_as_html,
        "unbroken": unbroken,
        "cases": findings.verdict_in_words,
    }
    results = document.results
    credits: dict[str, dict[str, None]] = {}
    for dataset in results.datasets:
        if (matrix := results.matrices[dataset]).credit:
            credits.setdefault(matrix.credit, {})[matrix.name] = None
    return environment.get_template("report.html.j2").render(
        document=document,
        tables=document.tables,
        name=results.config.get("name") or "sweep",
        runs=len(results),
        # A store also keeps the runs of earlier grids, which do not count towards this one.
        done=len(results) - (results.attrs.get("other_runs") or 0),
        planned=results.attrs.get("planned") or 0,
        statuses=summary.status_counts(results),
        unfinished=int(results.variable("failed").sum()),
        missing=results.attrs.get("missing") or {},
        command=results.attrs.get("command") or "",
        saved=handover.sweep_folders(results.attrs),
        gaps=handover.gaps(results.attrs),
        provenance=results.attrs.get("provenance") or {},
        computed_with={name: results.counts(name) for name in ("cpu", "software")},
        setting=findings.setting_sentence(results),
        only=results.attrs.get("only") or {},
        solver=results.solver,
        configuration=json.dumps(results.config, indent=2, ensure_ascii=False, sort_keys=True),
        credits=credits,
        figures=figures,
        images={name: base64.b64encode(png).decode() for name, png in images.items()},
        notes=notes,
        embedded=_embedded(files),
        measures=MEASURES,
        negligible=NEGLIGIBLE,
        similar=SIMILAR,
        criterion_name=findings.criterion_name,
        most_rows=_MOST_HTML_ROWS,
        misfit=misfit,
    )
