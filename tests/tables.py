"""Rows, a model and a `predict` command, for the tests of catalog tables."""

import itertools
import re
import uuid
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from pyspark.sql import SparkSession

COLUMNS = "x double, y double, day int, cluster int, distance double"
OLD_ROW = "SELECT -1.0 AS x, -1.0 AS y, 7 AS day, 0 AS cluster, 0.0 AS distance"
_files = itertools.count()


@dataclass
class Scoring:
    """Runs `predict` into a table of its own. Rows with x under 50 are in cluster 0."""

    spark: SparkSession
    bwkm: object
    folder: Path
    model: Path
    name: str

    def __call__(self, *flags, **columns):
        """By default, two rows on each of days 1 and 2. A column given as None is left out."""
        rows = {"day": [1, 1, 2, 2], "Y": 0.0, "x": [0.0, 100.0, 1.0, 101.0], **columns}
        path = self.folder / f"rows{next(_files)}.parquet"
        pd.DataFrame({k: v for k, v in rows.items() if v is not None}).to_parquet(path)
        how = ("--model", self.model, "--input", path, "--output-table", self.name)
        return self.bwkm("predict", *how, *flags, output=None)

    def succeeds(self, *flags, **columns):
        outcome = self(*flags, **columns)
        assert outcome.code == 0, outcome.err
        return outcome

    def follows_advice(self, *flags, **columns):
        """Run the SQL with which a refusal ends, and the command again. Returns the refusal."""
        before = self.rows("x"), self.definition()
        refusal = self(*flags, **columns).refusal()
        assert (self.rows("x"), self.definition()) == before
        for statement in refusal.rpartition("run: ")[2].split("; "):
            self.spark.sql(statement)
        self.succeeds(*flags, **columns)
        return refusal

    def create(self, clauses, columns=COLUMNS, row=OLD_ROW):
        self.spark.sql(f"CREATE TABLE {self.name} ({columns}) {clauses}")
        self.spark.sql(f"INSERT INTO {self.name} BY NAME {row}")

    def rows(self, *columns):
        table = self.spark.table(self.name).select(*columns or ("x", "day", "cluster"))
        return sorted(map(tuple, table.collect()))

    def definition(self):
        """DESCRIBE EXTENDED as text, without what any write changes."""
        rows = self.spark.sql(f"DESCRIBE EXTENDED {self.name}").collect()
        lines = [" ".join(filter(None, row)) for row in rows if row[0] != "Statistics"]
        return re.sub(r"(current-snapshot-id|transient_lastDdlTime)=-?\d+", "", "\n".join(lines))

    def leftovers(self):
        """The temporary tables and folders that are left."""
        schema = self.name.rpartition(".")[0] or "default"
        tables = self.spark.sql(f"SHOW TABLES IN {schema} LIKE '*_bwkm_*'").collect()
        return [*tables, *self.folder.glob(".*bwkm-*")]


OLD, NEW = [(-1, 7, 0)], [(0, 1, 0), (1, 2, 0), (100, 1, 1), (101, 2, 1)]


def unique(prefix=""):
    return f"{prefix}t{uuid.uuid4().hex[:8]}"


def two_centers(spark, folder):
    """A saved model of x and y, with centres at x = 0 and 100."""
    from bwkm_spark import BWKMeans

    if not (folder / "metadata").exists():
        rows = spark.createDataFrame([(0.0, 0.0), (100.0, 0.0)], "x double, y double")
        BWKMeans(k=2, featuresCols=["x", "y"]).fit(rows).save(str(folder))
    return folder
