"""The job's settings. One table gives the flags, the keys of a YAML file and the help."""

import argparse
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

from bwkm_spark.core import checks
from bwkm_spark.core.limits import MAX_K
from bwkm_spark.core.settings import GROUPS as PARAM_GROUPS
from bwkm_spark.core.settings import PARAMS

COMMANDS = {
    "fit": (
        "Cluster a table. Writes DIR/model, centers.csv, summary.json and report.html.",
        "bwkm fit --input sales.csv --k 8 --output out/segments",
    ),
    "predict": (
        "Write the input's rows with their cluster and their distance to its centre.",
        "bwkm predict --model out/segments --input today.csv --output out/scored",
    ),
    "sweep": (
        "Fit many values of k in shared passes, and suggest one.",
        "bwkm sweep --input sales.csv --k 2..20 --output out/sweep",
    ),
    "update": (
        "Merge a batch of rows into an output's digest, and refit it with the same ids.",
        "bwkm update --model out/segments --input today.csv --batch-id 2026-01-02",
    ),
    "export": (
        "Write a model as an ONNX file, for services in other languages. It needs no Spark.",
        "bwkm export --model out/segments --output segments.onnx",
    ),
}


def _text(value: Any) -> str:
    if isinstance(value, (list, dict, bool)) or value == "":
        raise ValueError("one piece of text")
    return str(value)


def _batch_id(value: Any) -> str:
    if not (text := _text(value).strip()):
        raise ValueError("a name, such as a day")
    return text


def _whole(value: Any) -> int:
    if not re.fullmatch(r"[+-]?\d[\d_]*", str(value)):
        raise ValueError("a whole number")
    return int(value)


def _real(value: Any) -> float:
    try:
        return float(str(value))
    except ValueError:
        raise ValueError("a number") from None


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def _list_of(what: str) -> Callable[[Any], list[str]]:
    def convert(value: Any) -> list[str]:
        pieces = value if isinstance(value, list) else str(value).split(",")
        items = [str(item).strip() for item in pieces]
        if not items or not all(items):
            raise ValueError(f"{what}, separated by commas")
        return items

    return convert


_names = _list_of("column names")


def _packages(value: Any) -> list[str]:
    packages = _list_of("GROUP:ARTIFACT:VERSION")(value)
    if not all(re.fullmatch(r"[^:\s]+:[^:\s]+:[^:\s]+", package) for package in packages):
        raise ValueError("GROUP:ARTIFACT:VERSION, separated by commas")
    return packages


def _ks(value: Any) -> list[int]:
    ks: list[int] = []
    for piece in value if isinstance(value, list) else str(value).split(","):
        ends = re.fullmatch(r"\s*(\d+)(?:\.\.(\d+))?\s*", str(piece))
        if not ends or not 1 <= int(ends[1]) <= int(ends[2] or ends[1]) <= MAX_K:
            raise ValueError(f"a range such as 2..20 or a list such as 4,8,16, from 1 to {MAX_K}")
        ks += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return ks


def _pairs(value: Any) -> dict[str, str]:
    if isinstance(value, dict):
        return {str(k): str(v).lower() if isinstance(v, bool) else str(v) for k, v in value.items()}
    items = [str(item) for item in (value if isinstance(value, list) else [value])]
    if not all("=" in item for item in items):
        raise ValueError("KEY=VALUE")
    return dict(item.split("=", 1) for item in items)


def _settings(value: Any) -> dict[str, str]:
    settings = _pairs(value)
    if not all(key.startswith("spark.") for key in settings):  # Spark would ignore the others
        raise ValueError(
            "KEY=VALUE, with a key that begins with spark. (for Hadoop, spark.hadoop.)"
        )
    return settings


def _weights(value: Any) -> dict[str, float]:
    if isinstance(value, dict):
        pairs = [(str(name), weight) for name, weight in value.items()]
    else:
        items = [str(item) for item in (value if isinstance(value, list) else [value])]
        pairs = [(name.strip(), weight) for name, _, weight in (i.rpartition("=") for i in items)]
        if not all(name and "=" not in name for name, _ in pairs) or len(dict(pairs)) < len(pairs):
            raise ValueError("NAME=WEIGHT, given once for each column")
    weights: dict[str, float] = PARAMS["featureWeights"].convert({n: _real(w) for n, w in pairs})
    return weights


@dataclass(frozen=True)
class Option:
    name: str
    convert: Callable[[Any], Any]
    metavar: str
    help: str
    commands: tuple[str, ...] = ("fit", "predict", "sweep", "update")
    param: str | None = None  # the estimator's param that it sets

    @property
    def key(self) -> str:
        return self.name.replace("-", "_")

    @property
    def is_switch(self) -> bool:
        return self.convert is _switch

    @property
    def is_repeatable(self) -> bool:
        return self.convert in (_pairs, _settings, _weights)


_FITS = "fit", "sweep"
_PREDICT = ("predict",)
_EXPORT = ("export",)
_UPDATE = ("update",)
_SAVED = "predict", "export"
_FITS_AND_PREDICT = "fit", "predict", "sweep"
# By the type of a param: how its text is read, and what stands for it in the help.
_TYPES = {int: (_whole, "N"), float: (_real, "X"), bool: (_switch, ""), str: (_text, "NAME")}


def _param(name: str, default: str = "", commands: tuple[str, ...] = _FITS) -> Option:
    """Make the flag of a param. `default` describes the job's, where that is not the param's."""
    declared = PARAMS[name]
    read, metavar = _TYPES[(get_args(declared.type) or [declared.type])[0]]
    default = default or declared.default
    return Option(
        name=declared.field.replace("_", "-"),
        convert=read if read is _switch else lambda value: declared.convert(read(value)),
        metavar=metavar,
        help=f"{declared.doc} Default: {default}." if default else declared.doc,
        commands=commands,
        param=name,
    )


def _params(group: str) -> list[Option]:
    return [_param(each.name) for each in PARAM_GROUPS[group] if each.is_flag]


GROUPS = {
    "input and output": [
        Option(
            "input", _text, "PATH", "a file, folder or glob: Parquet, ORC, CSV, TSV, JSON Lines"
        ),
        Option("table", _text, "NAME", "a catalog table, in place of --input"),
        Option("where", _text, "SQL", "use only the input's rows that meet this condition"),
        Option("model", _text, "DIR", "the output of fit or sweep, or a saved model", _SAVED),
        Option("model", _text, "DIR", "the output of fit --digest, or of an update", _UPDATE),
        Option("output", _text, "DIR", "the folder to write", _FITS_AND_PREDICT),
        Option("output", _text, "DIR", "the folder to write (default: that of --model)", _UPDATE),
        Option("output", _text, "FILE", "the file to write", _EXPORT),
        Option("overwrite", _switch, "", "replace an earlier .onnx file", _EXPORT),
        Option("output-table", _text, "NAME", "write the rows to this catalog table", _PREDICT),
        Option("overwrite", _switch, "", "replace an earlier output, or the table's rows"),
        Option("replace-where", _text, "SQL", "replace only these rows of the table", _PREDICT),
        Option("allow-empty", _switch, "", "let no rows replace earlier ones", _PREDICT),
        Option(
            "max-drift",
            lambda value: checks.number(_real(value)),
            "X",
            "publish nothing if the clusters' population stability index is above this, as 0.25",
            _PREDICT,
        ),
        Option("drop-columns", _names, "A,B", "input columns to leave out of the output", _PREDICT),
        Option(
            "columns",
            _names,
            "A,B",
            "the features (default: all numbers but ids and keys)",
            _FITS_AND_PREDICT,
        ),
        Option(
            "categorical",
            _names,
            "A,B",
            "columns of categories: a feature for each value",
            _FITS_AND_PREDICT,
        ),
        Option("weight-col", _text, "NAME", "a column of row weights", _FITS),
        _param("handleInvalid", "error; with --model, as in its fit", Option.commands),
        _param("handleUnseen", "error; with --model, as in its fit", Option.commands),
        Option("prediction-col", _text, "NAME", "the column of ids (default: cluster)", _PREDICT),
        Option("distance-col", _text, "NAME", "the distances (default: distance)", _PREDICT),
        Option("nearest-col", _text, "NAME", "add the nearest clusters and distances", _PREDICT),
        _param("numNearest", commands=_PREDICT),
        Option("outlier-score-col", _text, "NAME", "add each row's outlier score", _PREDICT),
        Option("output-format", _text, "NAME", "any Spark format (default: parquet)", _PREDICT),
        Option("profile", _names, "A,B", "describe these columns in each cluster", _FITS),
        Option("report-rows", _switch, "", "show typical and unusual rows in the report", _FITS),
        Option("report-columns", _names, "A,B", "show them, with these other columns too", _FITS),
    ],
    "clustering": [
        replace(_param("k", commands=("fit",)), help="the number of clusters"),
        Option("k", _ks, "2..20", "the values of k: a range, or a list such as 4,8,16", ("sweep",)),
        Option("init-from", _text, "MODEL", "refit an earlier model, and keep its ids", ("fit",)),
        _param("standardize", "on for plain columns"),
        Option("log", _names, "A,B", "cluster these columns on a log scale", _FITS, "logCols"),
        Option(
            "feature-weight",
            _weights,
            "NAME=W",
            "multiply a column's part of the squared distance; repeatable",
            _FITS,
            "featureWeights",
        ),
        *_params("Everyday"),
        *_params("Categories"),
    ],
    "groups": [
        Option("group-by", _names, "A,B", "cluster each group of these columns by itself", _FITS),
        Option("group-by", _names, "A,B", "the group's columns, if they are renamed", _PREDICT),
        Option(
            "handle-unseen-groups",
            partial(checks.one_of, ("error", "null")),
            "NAME",
            "for a group that has no model: error (the default), or null for no cluster",
            _PREDICT,
            "handleUnseenGroups",
        ),
    ],
    "digests": [
        Option("digest", _switch, "", "keep a digest, which is as private as the rows", ("fit",)),
        Option(
            "batch-id",
            _batch_id,
            "ID",
            "the name of these rows, such as their day",
            ("fit", "update"),
        ),
        Option(
            "half-life",
            lambda value: checks.number(_real(value), positive=True),
            "N",
            "halve the weight of earlier rows every so many batches (default: never)",
            _UPDATE,
        ),
        Option(
            "from-digest", _text, "DIR", "cluster this output's digest, in place of --input", _FITS
        ),
    ],
    "size limits": _params("Size limits"),
    "reading (each is detected if not given)": [
        Option("format", _text, "NAME", "any Spark format, such as delta"),
        Option("option", _pairs, "KEY=VALUE", "an option for Spark's reader; repeatable"),
        Option("separator", _text, "CHAR", "between cells; 'tab' for a tab"),
        Option("decimal", partial(checks.one_of, (".", ",")), "CHAR", "the decimal mark, . or ,"),
        Option("encoding", _text, "NAME", "if it is not Unicode, such as windows-1250"),
        Option("header", _switch, "", "whether the first row holds the column names"),
        Option("skip-rows", _whole, "N", "lines to skip before the header or the data"),
        Option("check-totals", _switch, "", "refuse rows that sum up the others (default: yes)"),
    ],
    "running": [
        Option("master", _text, "URL", "a Spark master, or sc://HOST for Connect (default: local)"),
        Option("conf", _settings, "KEY=VALUE", "a Spark setting; repeatable"),
        Option("packages", _packages, "G:A:V,...", "Maven packages for Spark, such as a connector"),
        Option("jars", _list_of("paths"), "A.jar,B.jar", "JARs for Spark"),
        Option("verbose", _switch, "", "show each pass, Spark's own log and tracebacks"),
        Option("verbose", _switch, "", "show tracebacks", _EXPORT),
    ],
    "stopping": _params("Stopping"),
    "tuning": [*_params("Tuning"), _param("kernel", commands=Option.commands)],
    "the paper's algorithm": _params("The paper's algorithm"),
}
OPTIONS = [option for group in GROUPS.values() for option in group]


def estimator_params(job: argparse.Namespace) -> dict[str, Any]:
    values = {
        o.param: getattr(job, o.key) for o in OPTIONS if o.param and job.command in o.commands
    }
    return {param: value for param, value in values.items() if value is not None}


def in_flag_terms(message: str) -> str:
    """A message of the estimator's, with flags in place of the params that it names."""
    flags = {"categoricalCols": "--categorical", "featuresCols": "--columns"}
    flags |= {"groupCols": "--group-by", "logCols": "--log", "featureWeights": "--feature-weight"}
    message = re.sub("|".join(flags), lambda name: flags[name[0]], message)
    for option in OPTIONS:
        if option.param:
            message = re.sub(rf'\b{option.param}="([\w-]+)"', rf"--{option.name} \1", message)
            message = re.sub(
                rf"^{option.param}(?= must)|\b{option.param}=True", f"--{option.name}", message
            )
    return message
