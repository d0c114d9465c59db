"""model.profile, and the clusters' names."""

import numpy as np
import pandas as pd
import pytest

from bwkm_spark import BWKMeans
from tests.helpers import blobs, frame
from tools.servers import ROOT

HOSTILE = "<script>$a$"
COLUMNS = ["revenue", "YEAR", "margin", "town", "member", "note", "tags"]


def table():
    """Clusters of 300, 100 and 5 rows, and a row that is skipped."""
    x, truth = blobs([[0, 0], [20, 20], [90, 0], [np.nan, 0]], [300, 100, 5, 1])
    rng, n = np.random.default_rng(0), len(x)
    revenue = np.round(rng.lognormal(3 + 2 * truth, 1), 2)
    revenue[:3] = np.nan, np.inf, -50
    town = np.array(["Oslo", HOSTILE, "Secret", "Oslo"], object)[truth]
    town[:30] = [None] * 10 + [""] * 10 + ["Nine"] * 9 + [" Oslo "]
    topics = np.array(["Late parcel", "broken SCREEN", "secret thing", ""])[truth]
    return pd.DataFrame(
        {
            **{"x0": x[:, 0], "x1": x[:, 1], "revenue": revenue, "town": town},
            "year": rng.integers(2011, 2018, n) + 4 * truth,
            "margin": np.tile([1.0, -1], n // 2),
            "member": truth == 1,
            "note": [f"The {topic}, the {topic} of user{i}" for i, topic in enumerate(topics)],
            "tags": [
                None if i % 2 else ["new", "new", None, "abc"[t % 3]] for i, t in enumerate(truth)
            ],
        }
    ), truth


def test_a_profile_has_the_figures_of_pandas_and_nothing_of_under_ten_rows(spark, tmp_path):
    rows, truth = table()
    df = frame(spark, tmp_path, np.zeros((len(rows), 0)), files=3, **rows)
    model = BWKMeans(k=3, featuresCols=["x0", "x1"], handleInvalid="skip").fit(df)
    found = model.profile(df, COLUMNS)
    assert found.clusters["size"].tolist() == [300, 100, 5]
    assert found.clusters["name"].tolist()[1] == "high x1, high x0"

    numbers, quartiles = found.numbers.set_index(["column", "cluster"]), [0.25, 0.5, 0.75]
    revenue = rows["revenue"].where(np.isfinite(rows["revenue"]) & (truth < 3))
    for i in (0, 1):
        own, figures = revenue[truth == i].dropna(), numbers.loc["revenue", i]
        expected = [
            np.quantile(v, quartiles, method="inverted_cdf") for v in (own, revenue.dropna())
        ]
        np.testing.assert_allclose(figures.drop(["count", "share"]), np.ravel(expected), rtol=5e-3)
        assert (figures["count"], figures["share"]) == pytest.approx(
            (len(own), own.sum() / revenue.sum())
        )
        assert numbers.loc["YEAR", i]["median"] == rows["year"][truth == i].median()
        assert np.isnan(numbers.loc["margin", i]["share"])
    assert found.categories.query("column == 'town'").iloc[:, [0, 2, 3]].to_numpy().tolist() == [
        *([0, "Oslo", 271], [0, "(null)", 20], [1, HOSTILE, 100])
    ]
    last = found.categories.iloc[-1].tolist()
    assert last == [1, "member", "true", 100, 1, pytest.approx(100 / 405)]
    words = found.words.groupby(["column", "cluster"])["word"].agg(" ".join).tolist()
    assert words == ["late parcel", "broken screen", "a", "b"]

    for page in (found._repr_html_(), model.report(df, profileColumns=COLUMNS)._repr_html_()):
        assert "&lt;script&gt;$a$" in page and "25% of rows" in page and "% of the total" in page
        assert not [sign for sign in ("<script", "ecret", "Nine", "user") if sign in page]


def test_a_profile_takes_two_passes_and_is_the_same_on_any_partitioning(classic, tmp_path):
    rows = table()[0].dropna(subset="x0")
    df = frame(classic, tmp_path, np.zeros((len(rows), 0)), **rows)
    model = BWKMeans(k=2, featuresCols=["x0", "x1"]).fit(df)
    read = classic.sparkContext.accumulator(0)
    counted = classic.createDataFrame(
        df.repartition(3).rdd.map(lambda r: read.add(1) or r), df.schema
    )
    assert model.profile(counted, COLUMNS)._figures() == model.profile(df, COLUMNS)._figures()
    assert read.value == 2 * len(rows)
    assert model.profile(df.limit(0), ["year", "note"]).clusters["size"].tolist() == [0, 0]
    for columns, message in {
        "year": "columns must be a list",
        ("yaer",): "Did you mean 'year'",
        ("day",): "'day' in columns has type date. A number",
    }.items():
        with pytest.raises((ValueError, TypeError), match=message):
            model.profile(df.selectExpr("*", "date '2026-01-01' day"), columns)


@pytest.mark.long
def test_clusters_of_embeddings_are_named_by_their_words(classic):
    df = classic.read.parquet(str(ROOT / "examples" / "definitions.parquet"))
    model = BWKMeans(k=8, featuresCol="embedding", distanceMeasure="cosine").fit(df)
    plain, page = (model.report(df, profileColumns=own)._repr_html_() for own in ([], ["text"]))
    assert "name a text in profileColumns" in plain and "<b>embedding[" not in plain + page
    names = model.profile(df, ["text"]).clusters["name"]
    assert names.is_unique and all(name in page for name in names)
    words = set(", ".join(names).split(", "))
    assert {"city", "flowers"} <= words and not words & {"the", "and", "with", "that"}
