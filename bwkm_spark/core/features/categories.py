"""The values of a categorical column, and the code that a packed row holds for each."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from bwkm_spark.core.errors import InputError, listed

NULL = "(null)"
OTHER = "(other)"
# A whole number or a boolean, as any tool spells it. Python and Spark read this alike.
RESPELT = r"^[ \t\r\n]*(?:(-?[0-9]+)(?:\.0*)?|([Tt][Rr][Uu][Ee]|[Ff][Aa][Ll][Ss][Ee]))[ \t\r\n]*$"


def canonical(text: str) -> str:
    """The spelling that all values of one category share: 1 for 1.0, and true for True.

    Any other value is its own, so that 007 and 7, or 1.1 and 1.10, stay apart.
    """
    match = re.match(RESPELT, text)
    return (match[1] or match[2].lower()) if match else text


def check_whole(
    column: str, type_name: str, values: Iterable[str | None], param: str = "categoricalCols"
) -> None:
    """Refuse a fraction among the values of a categorical column of numbers."""
    for value in filter(None, values):
        if not re.match(RESPELT, value):
            raise InputError(
                f"Column {column!r} in {param} has type {type_name} and holds {value}, "
                "which is not a whole number. Cast it to a string, or leave it out."
            )


@dataclass(frozen=True)
class Categories:
    """The values that a categorical column keeps.

    A value's code is its place here, from 1. The code after the last stands for all others.
    """

    kind: str  # "text", "integer" or "boolean"
    values: tuple[str | None, ...]  # as the fitted rows spelt them; ascending, with a null last
    others: tuple[str | None, ...] = ()  # that the fit saw only in rows which did not count
    is_complete: bool = False  # whether the fit saw no value but these

    @classmethod
    def of(
        cls, kind: str, values: Sequence[str | None], others: Sequence[str | None] | None = None
    ) -> "Categories":
        """Order the values. `others` is None if there were too many to keep them all."""
        own = [value for value in values if value is not None]
        own.sort(key=(lambda value: int(canonical(value))) if kind == "integer" else str)
        return cls(
            kind, (*own, *[None] * (None in values)), tuple(others or ()), others is not None
        )

    @classmethod
    def commonest(
        cls, kind: str, ranked: Sequence[str | None], with_weight: int, most: int
    ) -> "Categories":
        """Keep the first of the values, which come heaviest first. So many of them have weight."""
        others = ranked[with_weight:] if len(ranked) <= most else None
        return cls.of(kind, ranked[: min(with_weight, most)], others)

    @property
    def features(self) -> int:
        return len(self.values) + 1

    @property
    def labels(self) -> list[str]:
        """Each feature's name. Quotes keep a value apart from (null) and (other)."""
        own = (f'"{v}"' if v and v.strip('"') in (NULL, OTHER) else v for v in self.values)
        return [NULL if value is None else value for value in own] + [OTHER]

    @cached_property
    def written(self) -> dict[str | None, int]:
        """The code of each value that the fit saw."""
        own = {value: code for code, value in enumerate(self.values, 1)}
        return own | dict.fromkeys(self.others, self.features)

    @cached_property
    def alike(self) -> dict[str, int]:
        """The code of each canonical spelling. Of two values that share one, the first counts."""
        return {canonical(text): code for text, code in reversed(self.written.items()) if text}

    def unseen_code(self, refuses_unseen: bool) -> int:
        """Give the code of a value that the fit never saw: 0 if it is refused."""
        return 0 if refuses_unseen and self.is_complete else self.features

    def codes(self, texts: Sequence[str | None], refuses_unseen: bool = False) -> list[int]:
        """Look each value up as it is written, and then by its canonical spelling.

        An empty text is a null. A saved model may hold two spellings of one category, or an empty
        text, and each then keeps its own code.
        """
        unseen = self.unseen_code(refuses_unseen)

        def code(text: str | None) -> int:
            if text in self.written:
                return self.written[text]
            if not text or (self.kind != "text" and not text.strip(" ")):
                return self.written.get(None, unseen)
            return self.alike.get(canonical(text), unseen)

        return [code(text) for text in texts]

    def refusal(self, column: str) -> tuple[str, str]:
        """Word the error for an unseen value: what stands before that value, and after it."""
        seen = listed(["null" if value is None else repr(value[:40]) for value in self.values], 6)
        return f"Column {column!r} holds ", (
            f", which the fit never saw: it saw {seen}. Write the values alike, or set "
            'handleUnseen="other" to count new ones as (other).'
        )

    def refusal_of(self, column: str, text: str | None) -> str:
        """Word the error for this unseen value."""
        return ("null" if text is None else f"'{text[:80]}'").join(self.refusal(column))
