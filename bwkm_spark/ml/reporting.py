"""Gathering what a report shows, for model.report and for the job."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from bwkm_spark.core.errors import listed
from bwkm_spark.core.result import Description
from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.core.settings import PARAMS
from bwkm_spark.ml.accessors import BWKMeansParams
from bwkm_spark.ml.evaluation import as_figures, named_scores
from bwkm_spark.ml.examples import read_examples
from bwkm_spark.ml.profile import read_profile
from bwkm_spark.ml.scoring import Scorer
from bwkm_spark.model.profile import Profile
from bwkm_spark.report.cautions import cautions
from bwkm_spark.report.content import Content, Progress, Wording
from bwkm_spark.report.naming import cluster_names
from bwkm_spark.report.page import render_report
from bwkm_spark.report.report import BWKMeansReport
from bwkm_spark.report.view import View

_HIDDEN_PARAMS = (
    *("featuresCol", "featuresCols", "categoricalCols", "predictionCol", "initialCenters"),
    *("initSteps", "solver", "maxBlockSizeInMB", "numNearest", "showProgress"),
)


@dataclass(frozen=True)
class Request:
    """What a caller of `report` asks it to add."""

    shows_rows: bool
    shown_columns: Sequence[str]
    profile_columns: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Subject:
    """The rows that a report is of, and what its caller knows of them."""

    df: DataFrame | None  # a digest has none
    source: str
    figures: dict[str, Any]  # as in summary.json
    progress: Progress | None  # of the fit, unless the model was loaded
    shows_rows: bool
    shown_columns: Sequence[str]  # those beside the features; naming any asks for rows
    profile: Profile | None
    wording: Wording = field(default_factory=Wording)
    left_out: str | None = None  # the other columns, with the reasons


def report_on(
    scorer: Scorer,
    df: DataFrame,
    request: Request,
    figures: dict[str, Any],
    progress: Progress | None,
) -> BWKMeansReport:
    """Read any rows, and report on them."""
    shown, profiled = request.shown_columns, request.profile_columns
    if isinstance(shown, str):
        raise TypeError(f"showColumns must be a list of names, such as [{shown!r}].")
    profile = read_profile(scorer, df, profiled, "profileColumns") if len(profiled) else None
    found = scorer.describe(df)
    sample = SampleEvaluator(found)
    scores = as_figures(named_scores(sample.score(scorer.geometry.index)[1]))
    subject = Subject(
        df=df,
        source="a DataFrame",
        figures={**figures, "scores": scores, "scoresFrom": sample.name},
        progress=progress,
        shows_rows=request.shows_rows,
        shown_columns=shown,
        profile=profile,
    )
    return make_report(scorer, found, subject)[0]


def make_report(
    scorer: Scorer, found: Description, subject: Subject
) -> tuple[BWKMeansReport, list[str]]:
    """Make the report, and list its cautions about the columns."""
    view, examples, space = View.of(found, scorer.geometry), None, found.space
    warnings = cautions(view, subject.wording)
    used = {name.lower() for name in (*space.columns, space.weight_column) if name}
    df = subject.df
    others = [name for name in ([] if df is None else df.columns) if name.lower() not in used]
    if df is not None and (subject.shows_rows or subject.shown_columns):
        examples = read_examples(scorer, found, df, subject.shown_columns, view.telling)
    sizes = found.sizes.tolist()
    content = Content(
        source=subject.source,
        settings=listed_settings(scorer.params, subject.left_out or listed(others, 60)),
        figures=subject.figures,
        names=cluster_names(scorer.geometry, space, sizes, view.traits, subject.profile),
        profile=subject.profile,
        warnings=warnings,
        examples=examples,
        progress=subject.progress,
        wording=subject.wording,
    )
    return render_report(found, view, content), warnings


def listed_settings(params: BWKMeansParams, left_out: str) -> list[list[Any]]:
    """List the columns and the params, as a report shows them."""
    spec = params._input()
    features = [spec.features] if isinstance(spec.features, str) else spec.features
    rows: list[list[Any]] = [["columns used", listed(features, 60) or "none"]]
    if spec.categorical:
        rows.append(["categorical columns", listed(spec.categorical, 60)])
    rows.append(["columns left out", left_out or "none"])
    values = {name: v for name, v in params._values().items() if name not in _HIDDEN_PARAMS}
    return rows + [[name, values[name]] for name in PARAMS if name in values]
