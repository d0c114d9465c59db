"""Write what follows from the declarations of the params: the stubs, and the reference's tables."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

from bwkm_spark.core.settings import GROUPS, PARAMS
from bwkm_spark.ml import accessors

ROOT = Path(__file__).parents[1]
STUBS = ROOT / "bwkm_spark" / "ml" / "accessors.pyi"
REFERENCE = ROOT / "docs" / "reference.md"

_HEAD = """\
# Written by `make generate` from core/settings.py.

from typing import Any

from pyspark.ml.param import Param
from typing_extensions import Self

from bwkm_spark.ml.params import DeclaredParams

def param_docs() -> str: ...
"""
_TABLES = re.compile(r"(?s)(<!-- make generate -->\n).*(<!-- end -->)")


def stubs() -> str:
    """Write the members of accessors.py out, for editors and type checkers."""
    constructor = inspect.signature(accessors.EstimatorParams.__init__)
    shared = ["class BWKMeansParams(DeclaredParams):"]
    estimator = ["class EstimatorParams(BWKMeansParams):", f"    def __init__{constructor}: ..."]
    for name, declared in PARAMS.items():
        kind, title = inspect.formatannotation(declared.type), name[0].upper() + name[1:]
        given = inspect.formatannotation(constructor.parameters[name].annotation)
        shared += [f"    {name}: Param[{kind}]", *_method(f"get{title}", f"(self) -> {kind}")]
        setters = shared if declared.on_model else estimator
        setters += _method(f"set{title}", f"(self, value: {given}) -> Self")
    text = "\n".join([_HEAD, *shared, *estimator, ""])
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(STUBS)]
    return subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout


def _method(name: str, signature: str) -> list[str]:
    doc = getattr(accessors.EstimatorParams, name).__doc__.partition("\n\n")[2]
    return [f"    def {name}{signature}:", f'        """{doc}"""']


def reference() -> str:
    """Write the reference, with a table for each group of params between its markers."""
    lines = ["| Param | Default | Meaning |", "|---|---|---|"]
    for title, group in GROUPS.items():
        lines.append(f"| **{title}** | | |")
        for each in group:
            default = "unset" if each.default is None else f"`{each.default!r}`"
            cells = [f"`{each.name}`", default, re.sub(r"'[\w|+-]+'", r"`\g<0>`", each.doc)]
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    table = "\n".join(lines)
    return _TABLES.sub(lambda found: f"{found[1]}\n{table}\n\n{found[2]}", REFERENCE.read_text())


if __name__ == "__main__":
    wanted = {STUBS: stubs(), REFERENCE: reference()}
    stale = [path for path, text in wanted.items() if not path.exists() or path.read_text() != text]
    if stale and "--check" in sys.argv:
        sys.exit(f"{stale[0].relative_to(ROOT)} is out of date. Run: make generate")
    for path in stale:
        path.write_text(wanted[path])
