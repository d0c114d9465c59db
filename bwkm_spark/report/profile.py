"""A profile as one table, with a row for each cluster."""

import math
from html import escape

from bwkm_spark.model.profile import ALL, FEWEST_ROWS, Frequency, Profile, Quartiles
from bwkm_spark.report import charts
from bwkm_spark.report.figures import percent, readable

NOTE = (
    "A number has its median, its quartiles and the cluster's share of its total. A category has "
    "its commonest values, and a text the words that set the cluster apart. Nothing is shown of "
    f"fewer than {FEWEST_ROWS} rows."
)
_VALUES = 3
_WORDS = 8
# A value is cut to this length.
_LETTERS = 60


def profile_table(profile: Profile, names: dict[int, str]) -> str:
    """Show these clusters, below all rows."""
    total, rows = int(profile.sizes.sum()), []
    for i in [ALL, *names]:
        if i == ALL:
            first = f"<b>all</b><br><small>{total:,} rows</small>"
        else:
            share = escape(percent(profile.sizes[i] / (total or 1)))
            first = f"{charts.swatch(i)}<b>{escape(names[i])}</b><br><small>{share} of rows</small>"
        cells = "".join(f"<td>{_cell(profile, column, i)}</td>" for column in profile.columns)
        number = "" if i == ALL else i
        rows.append(f'<tr><td>{number}</td><td class="name">{first}</td>{cells}</tr>')
    head = "".join(f"<th>{escape(title)}</th>" for title in ["cluster", "name", *profile.columns])
    return f'<table class="profile"><tr>{head}</tr>{"".join(rows)}</table>'


def _cell(profile: Profile, column: str, i: int) -> str:
    if column in profile.numbers:
        found = profile.numbers[column]
        return _number(found[i], found[ALL], has_share=i != ALL) if i in found else "–"
    if column in profile.categories:
        return "<br>".join(map(_category, profile.categories[column].get(i, [])[:_VALUES])) or "–"
    words = profile.words[column].get(i, [])[:_WORDS]
    return ", ".join(escape(word.value[:_LETTERS]) for word in words) or "–"


def _number(own: Quartiles, overall: Quartiles, has_share: bool) -> str:
    q1, median, q3 = (readable(v, overall.q3 - overall.q1) for v in (own.q1, own.median, own.q3))
    text = f'<b>{median}</b> <small class="fixed">{q1} to {q3}</small>'
    if has_share and math.isfinite(own.share):
        text += f'<br><span class="fixed">{escape(percent(own.share))} of the total</span>'
    return text


def _category(own: Frequency) -> str:
    share = escape(percent(own.share))
    return f"{escape(own.value[:_LETTERS])}&nbsp;<small>{share}</small>"
