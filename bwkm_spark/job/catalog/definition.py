"""What the catalog says about an existing table."""

from dataclasses import dataclass
from itertools import dropwhile
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from pyspark.sql.types import StructType

from bwkm_spark.spark.platform.session import with_setting
from bwkm_spark.spark.platform.sql import identifier, identifiers

_FILE_FORMATS = ("parquet", "orc", "csv", "json", "avro", "text", "xml", "hive")
# Their connectors replace rows in one commit.
_TABLE_FORMATS = ("delta", "iceberg", "hudi", "paimon")
# They mark a Hive entry that stands for another kind of table, such as Iceberg's.
_HANDLER_PROPERTIES = ("storage_handler", "table_type", "metadata_location")
_MISSING_AS_NULL = "spark.sql.defaultColumn.useNullsForMissingDefaultValues"


@dataclass(frozen=True)
class Definition:
    parts: tuple[str, ...]  # of the full name
    schema: StructType
    partitioning: str  # its columns or transforms, as DESCRIBE lists them; "" if it has none
    details: dict[str, str]  # the last section of DESCRIBE EXTENDED
    properties: dict[str, str]

    @classmethod
    def of(cls, spark: SparkSession, parts: tuple[str, ...]) -> "Definition":
        name = identifier(*parts)
        schema = spark.table(name).schema
        rows = spark.sql(f"DESCRIBE EXTENDED {name}").collect()[len(schema) :]
        lines = [(row[0], row[1] or "") for row in rows]
        partitioning = " ".join(map(" ".join, _section(lines, "# Partition").items()))
        properties = {row[0]: row[1] for row in spark.sql(f"SHOW TBLPROPERTIES {name}").collect()}
        return cls(parts, schema, partitioning, _section(lines, "# Detailed Table"), properties)

    @property
    def name(self) -> str:
        return identifier(*self.parts)

    @property
    def format(self) -> str:
        """The table's format in lower case; "" for a table in a database's own catalog."""
        return self.details.get("Provider", "").lower()

    @property
    def location(self) -> str:
        """A path as Hadoop takes it, or "". Spark shows some as URLs, and some decoded."""
        shown = self.details.get("Location", "")
        return shown if " " in shown else unquote(shown)

    @property
    def is_transactional(self) -> bool:
        return self.format in _TABLE_FORMATS

    @property
    def is_plain_files(self) -> bool:
        """Whether its rows are simply the files in its folders."""
        is_acid = self.properties.get("transactional", "").lower() == "true"
        has_handler = any(key in self.properties for key in _HANDLER_PROPERTIES)
        return self.format in _FILE_FORMATS and not (is_acid or has_handler)

    @property
    def tracks_partitions(self) -> bool:
        """Whether the catalog lists its partition folders, each with a location."""
        return bool(self.partitioning) and self.details.get("Partition Provider") == "Catalog"

    @property
    def is_clustered(self) -> bool:
        """Whether it has Delta's CLUSTER BY."""
        return self.properties.get("clusteringColumns", "[]") != "[]"

    def computes(self, spark: SparkSession, column: str) -> bool:
        """Whether Delta fills the column itself: it is generated, an identity, or has a default.

        Spark hides that from the schema, so Delta is asked to plan an INSERT without the column.
        """
        others = identifiers(name for name in self.schema.names if name != column)
        query = f"EXPLAIN INSERT INTO {self.name} ({others}) SELECT {others} FROM {self.name}"
        try:
            with with_setting(spark, _MISSING_AS_NULL, "false"):
                return self.format == "delta" and "AppendData" in spark.sql(query).collect()[0][0]
        except AnalysisException:
            return False


def _section(lines: list[tuple[str, str]], title: str) -> dict[str, str]:
    """Take the section of DESCRIBE EXTENDED whose title begins so. An empty line ends it."""
    rest = [*dropwhile(lambda line: not line[0].startswith(title), lines), ("", "")]
    return dict(rest[1 : rest.index(("", ""))])
