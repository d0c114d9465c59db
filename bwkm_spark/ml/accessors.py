"""Each declared param as pyspark.ml has it: a Param, a keyword, a getter and a setter.

Editors and type checkers read the same members from accessors.pyi, which `make generate` writes.
"""

import inspect
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

from pyspark.ml.param import Param, Params

from bwkm_spark.core import checks
from bwkm_spark.core.settings import GROUPS, PARAMS, Declaration
from bwkm_spark.ml.centers import checked_centers
from bwkm_spark.ml.params import DeclaredParams


class BWKMeansParams(DeclaredParams):
    """All the params and getters, and the setters of those that apply after the fit."""


class EstimatorParams(BWKMeansParams):
    """The keywords, and the other setters."""

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._assign(params)


def param_docs() -> str:
    """List every param with its default, by group, for a docstring."""
    lines = ["Each param is a keyword. One left as None keeps its default."]
    for title, group in GROUPS.items():
        lines += ["", title, "-" * len(title)]
        for each in group:
            lines.append(f"{each.name} : default {_default_of(each)}")
            lines += textwrap.wrap(each.doc, 92, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


def _default_of(declared: Declaration) -> str:
    return "unset" if declared.default is None else repr(declared.default)


def _checked(name: str, value: Any) -> Any:
    convert = checked_centers if name == "initialCenters" else PARAMS[name].convert
    return checks.converted(name, convert, value)


def _add_members(declared: Declaration) -> None:
    name = declared.name

    def get(self: DeclaredParams) -> Any:
        return self._value(name)

    def set_(self: DeclaredParams, value: Any) -> Any:
        return self._assign({name: value})

    def add(owner: type, verb: str, method: Callable[..., Any], summary: str) -> None:
        method.__name__ = f"{verb}{name[0].upper()}{name[1:]}"
        method.__qualname__ = f"{owner.__name__}.{method.__name__}"
        method.__doc__ = f"{summary}\n\n{declared.doc} Default: {_default_of(declared)}."
        setattr(owner, method.__name__, method)

    setattr(
        BWKMeansParams, name, Param(Params._dummy(), name, declared.doc, partial(_checked, name))
    )
    add(BWKMeansParams, "get", get, f"Return {name}, or None if it is unset.")
    owner = BWKMeansParams if declared.on_model else EstimatorParams
    add(owner, "set", set_, f"Set {name}, and return this instance. None clears it.")


def _signature() -> inspect.Signature:
    keyword = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY, default=None)
    keywords = [
        keyword(name, annotation=Any if each.type is Any else each.type | None)
        for name, each in PARAMS.items()
    ]
    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return inspect.Signature([own, *keywords], return_annotation=None)


for _declared in PARAMS.values():
    _add_members(_declared)
vars(EstimatorParams.__init__)["__signature__"] = _signature()
