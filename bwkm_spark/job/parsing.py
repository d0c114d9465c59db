"""Reading the job's settings from its flags and a YAML file, and checking them."""

import argparse
import difflib
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import yaml

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.version import VERSION
from bwkm_spark.job.options import COMMANDS, GROUPS, OPTIONS, Option

_OF_ONE_CLUSTERING = "init_from", "profile", "report_rows", "report_columns"
_OF_ROWS = "input", "table", "where", "columns", "categorical", "weight_col", "batch_id"
# By flag: those that it excludes, and why.
_EXCLUDED = {
    "from_digest": ((*_OF_ROWS, *_OF_ONE_CLUSTERING, "group_by"), "the second needs rows"),
    "group_by": ((*_OF_ONE_CLUSTERING, "digest"), "the second is for a single clustering"),
}


def _suggest(word: str, known: Iterable[str], prefix: str = "") -> str:
    close = difflib.get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f"Did you mean {prefix}{close[0]}?" if close else "See --help for the full list."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bwkm", description="Boundary Weighted K-means on Apache Spark.")
    parser.add_argument("--version", action="version", version=f"bwkm {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, example) in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary}\n\nexample:\n  {example}",
            epilog="exit codes: 0 done, 2 bad usage or input, 3 drift, 1 any other failure",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_argument("--config", metavar="FILE", help="these settings in YAML; flags win")
        for title, options in GROUPS.items():
            group = command.add_argument_group(title)
            for option in (option for option in options if name in option.commands):
                how: dict[str, Any] = {"metavar": option.metavar}
                if option.is_switch:
                    how = {"action": argparse.BooleanOptionalAction}
                elif option.is_repeatable:
                    how["action"] = "append"
                group.add_argument(f"--{option.name}", help=option.help, **how)
    return parser


def _read_config(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            text = file.read()
        content, tree = yaml.safe_load(text), yaml.compose(text, yaml.SafeLoader)
    except OSError as error:
        raise InputError(
            f"Cannot read --config {path}: {error.strerror}. Check the path."
        ) from None
    except yaml.YAMLError as error:
        detail = " ".join(str(error).split())
        raise InputError(f"--config {path} is not valid YAML: {detail}. Correct it.") from None
    if tree is None or not isinstance(content, dict):
        raise InputError(f"--config {path} must hold lines of the form `key: value`, as in `k: 8`.")
    keys = [str(key.value).replace("_", "-") for key, _ in tree.value]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{path} sets {repeated[0]!r} twice. Keep one of the two.")
    known = {option.name for option in OPTIONS}
    values = {str(key).replace("_", "-"): value for key, value in content.items()}
    for key in sorted(values.keys() - known):
        raise InputError(f"Unknown key {key!r} in {path}. {_suggest(key, known)}")
    return values


def _convert(option: Option, value: Any, where: str) -> Any:
    try:
        return option.convert(value)
    except ValueError as error:
        raise InputError(f"{where} must be {error}, but it is {value!r}.") from None


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Parse every option into an attribute: from its flag, else from the file, else None."""
    flags, unknown = _parser().parse_known_args(arguments)
    options = [option for option in OPTIONS if flags.command in option.commands]
    if unknown:
        hint = _suggest(unknown[0].lstrip("-"), (option.name for option in options), "--")
        raise InputError(f"Unknown argument {unknown[0]!r}. {hint}")
    config = _read_config(flags.config) if flags.config else {}
    if flags.command != "export" and (flags.input or flags.table or vars(flags).get("from_digest")):
        config.update(dict.fromkeys(["input", "table", "from-digest"]))

    job = argparse.Namespace(command=flags.command, **{option.key: None for option in OPTIONS})
    for option in options:
        given = getattr(flags, option.key)
        value = None if given is None else _convert(option, given, f"--{option.name}")
        if config.get(option.name) is not None and (value is None or isinstance(value, dict)):
            stored = _convert(option, config[option.name], f"{option.name} in {flags.config}")
            value = stored if value is None else {**stored, **value}
        setattr(job, option.key, value)
    _check_required(job)
    return job


def _check_required(job: argparse.Namespace) -> None:
    if job.input and job.table:
        raise InputError(f"Both --input {job.input} and --table {job.table} are given. Keep one.")
    if job.replace_where and not job.output_table:
        raise InputError(
            f"--replace-where {job.replace_where!r} replaces rows of a table. Name it with "
            "--output-table, or leave the flag out."
        )
    if job.report_columns and job.report_rows is False:
        raise InputError("--report-columns shows rows, and --no-report-rows none. Keep one.")
    _check_combinations(job)
    rows = job.input or job.table or job.from_digest
    needs = {"--input (or --table)": rows, "--output": job.output}
    if job.output_table or job.command == "update":
        del needs["--output"]
    if job.command == "export":
        del needs["--input (or --table)"]
    if job.command in ("predict", "export"):
        needs["--model"] = job.model
    elif job.command == "update":
        needs |= {"--model": job.model, "--batch-id": job.batch_id}
    else:
        needs["--k"] = job.init_from or job.k
    if missing := [flag for flag, value in needs.items() if value is None]:
        raise InputError(
            f"{job.command} needs {' and '.join(missing)}, as a flag or in --config. "
            f"For example: {COMMANDS[job.command][1]}"
        )


def _check_combinations(job: argparse.Namespace) -> None:
    if job.command == "fit" and job.batch_id and not job.digest:
        raise InputError("--batch-id names the rows in a digest. Pass --digest, or leave it out.")
    for first, (others, reason) in _EXCLUDED.items():
        for second in (key for key in others if getattr(job, first) and getattr(job, key)):
            flags = " and ".join(f"--{key.replace('_', '-')}" for key in (first, second))
            raise InputError(f"{flags} cannot be combined, since {reason}. Keep one of the two.")
