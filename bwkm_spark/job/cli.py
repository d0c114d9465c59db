"""The `bwkm` command. pyspark is imported only after findspark has chosen a Spark."""

import contextlib
import signal
import sys
import threading
import traceback
from argparse import Namespace
from collections.abc import Iterator, Sequence

from bwkm_spark.core.errors import InputError, TooMuchDrift
from bwkm_spark.core.libraries import check_arrow
from bwkm_spark.job.connectors import connector_advice, missing_connector
from bwkm_spark.job.installation import find_spark
from bwkm_spark.job.options import in_flag_terms
from bwkm_spark.job.parsing import parse
from bwkm_spark.job.progress import console
from bwkm_spark.spark.platform.interrupts import plain_interrupts
from bwkm_spark.spark.progress import printable

# Spark's error classes and messages for files that are not what they claim to be.
_BAD_FILE = (
    "FAILED_READ_FILE",
    "MALFORMED_RECORD",
    "CANNOT_READ_FILE_FOOTER",
    "Encountered error while reading file",
    "Parquet column cannot be converted",
    "Unexpected end of input stream",
    "not a gzip file",
    "DATA_SOURCE_NOT_FOUND",
    "UNSUPPORTED_DATA_TYPE_FOR_DATASOURCE",
)
# Spark 4 would read only a few of Java's encodings.
_FOR_FILES = {"spark.sql.legacy.javaCharsets": "true"}


def run(arguments: Sequence[str] | None = None) -> None:
    """The entry point. It returns on success, as Databricks takes any exit for a failure."""
    if code := main(arguments):
        sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0; 2 for bad usage or input; 3 for drift; or 1 for other failures."""
    job = None
    try:
        job = parse(arguments)
        with _terminate_as_interrupt(), plain_interrupts():
            print(printable(_execute(job)))
        return 0
    except InputError as error:
        print(f"bwkm: error: {printable(in_flag_terms(str(error)))}", file=sys.stderr)
        return 2
    except TooMuchDrift as error:
        print(f"bwkm: drift: {printable(str(error))}", file=sys.stderr)
        return 3
    except ImportError as error:
        print(f"bwkm: failed: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("bwkm: interrupted. No output is lost; run the command again.", file=sys.stderr)
    except Exception as error:  # noqa: BLE001 - it is shown, and the exit code is 1
        if job and job.verbose:
            traceback.print_exc()
        else:
            text = str(error).partition("\n\tat ")[0][:3000]
            print(f"bwkm: failed: {text}\nRun with --verbose for the details.", file=sys.stderr)
    return 1


def _execute(job: Namespace) -> str:
    if job.command == "export":
        check_arrow()
        from bwkm_spark.job.exporting import export

        return export(job)
    find_spark(job.master)
    check_arrow()
    from bwkm_spark.job import commands, grouping, launch, scoring, updating
    from bwkm_spark.spark.kernels.choice import choose_kernel
    from bwkm_spark.spark.platform.errors import root_cause
    from bwkm_spark.spark.platform.session import (
        plain_errors,
        status_tracker,
        with_settings_if_allowed,
    )

    command = {
        "fit": commands.fit,
        "predict": scoring.predict,
        "sweep": commands.sweep,
        "update": updating.update,
    }
    if job.group_by:
        command |= dict.fromkeys(["fit", "sweep"], grouping.fit_groups)
    with console(job.verbose) as screen, launch.spark_session(job) as spark:
        settings = with_settings_if_allowed(spark, _FOR_FILES if job.input else {})
        try:
            with screen.bar(status_tracker(spark)), plain_errors(), settings:
                if choose_kernel(spark, job.kernel or "auto").name == "python":
                    job.kernel = "python"  # so that the reason is logged once
                return command[job.command](spark, job)
        except TooMuchDrift:
            raise
        except Exception as error:
            if format := missing_connector(spark, f"{error}\n{error.__context__}"):
                raise InputError(connector_advice(spark, format)) from None
            if isinstance(error, InputError) or not any(sign in str(error) for sign in _BAD_FILE):
                raise
            raise InputError(
                f"Spark cannot use the files: {root_cause(error)}. Check that they are whole, "
                "that they share one schema, and that their format is right."
            ) from None


@contextlib.contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """A scheduler's SIGTERM then cancels the Spark jobs and removes the half-written output."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)
