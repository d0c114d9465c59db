"""Rows of sums never become rows, and rows that only look like them stay."""

import numpy as np
import pandas as pd
import pytest

from tests.job.input.test_files import read

SHOPS = pd.DataFrame(
    {
        "region": np.repeat(["East", "North", "West"], 8),
        "sales": np.random.default_rng(0).integers(100, 900, 24),
        "margin": np.random.default_rng(1).normal(0, 1, 24).round(2),
    }
)


def sums(rows, label):
    return pd.DataFrame([{"region": label, **rows[["sales", "margin"]].sum().round(2)}])


def with_subtotals(label):
    groups = SHOPS.groupby("region")
    return [part for name, own in groups for part in (own, sums(own, label.format(name)))]


TOTALS = {
    "subtotals and a grand total": [*with_subtotals("{} Total"), sums(SHOPS, "Grand Total")],
    "subtotals alone": with_subtotals("Zwischensumme"),
    "unlabelled subtotals": with_subtotals(""),
    "a pivot table": [*with_subtotals("{}"), sums(SHOPS, "Gesamtergebnis")],
    "ROLLUP, with the sums first": [sums(SHOPS, "NULL"), SHOPS],
    "an unknown label": [SHOPS, sums(SHOPS, "Yhteensä")],
    "numbers alone": [part.iloc[:, 1:] for part in (SHOPS, sums(SHOPS, ""))],
    "two rows": [SHOPS[:2], sums(SHOPS[:2], "TOTAL")],
}


@pytest.mark.parametrize("form", TOTALS)
def test_totals_are_refused(classic, tmp_path, form):
    pd.concat(TOTALS[form]).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match="looks like a total"):
        read(classic, tmp_path / "a.csv", "--handle-invalid", "impute")


def test_where_or_a_flag_settles_it(classic, tmp_path):
    pd.concat(TOTALS["subtotals and a grand total"]).to_csv(path := tmp_path / "a.csv", index=False)
    assert len(read(classic, path, "--where", "region NOT LIKE '%Total'")[1]) == 24
    assert len(read(classic, path, "--no-check-totals")[1]) == 28
    with pytest.raises(ValueError, match="looks like a total"):
        read(classic, path, "--where", "sales > 500")


@pytest.mark.parametrize(
    "rows",
    [
        {"a": range(1, 10), "b": range(2, 20, 2)},
        {"kind": ["x", "y", None] * 30, "a": 1, "b": [0, 1] * 45},
        {"name": ["Total", "Shell", "BP"], "a": [5, 7, 9], "b": [0, 1, 1]},
    ],
)
def test_a_sum_by_chance_is_data(classic, tmp_path, rows):
    pd.DataFrame(rows).to_csv(tmp_path / "a.csv", index=False)
    assert len(read(classic, tmp_path / "a.csv")[1]) == len(pd.DataFrame(rows))
