"""What the catalog says about an existing table."""

import json
import re
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.sql import Row, SparkSession
from pyspark.sql.types import StructType

from bwkm_spark.spark.platform.sql import identifier

FILE_FORMATS = ("parquet", "orc", "csv", "json", "avro", "text", "xml", "hive")
# Their connectors replace rows in one commit.
_TABLE_FORMATS = ("delta", "iceberg", "hudi", "paimon")
# They mark a Hive entry that stands for another kind of table, such as Iceberg's.
_HANDLER_PROPERTIES = ("storage_handler", "table_type", "metadata_location")


@dataclass(frozen=True)
class PartitionField:
    column: str
    sql: str  # the column, or a transform of it such as days(`column`)


@dataclass(frozen=True)
class Definition:
    parts: tuple[str, ...]  # of the full name
    schema: StructType
    partitioning: list[PartitionField]
    details: dict[str, str]  # the last section of DESCRIBE EXTENDED
    properties: dict[str, str]

    @classmethod
    def of(cls, spark: SparkSession, parts: tuple[str, ...]) -> "Definition":
        name = identifier(*parts)
        schema = spark.table(name).schema
        sections = _sections(spark.sql(f"DESCRIBE EXTENDED {name}").collect()[len(schema) :])
        terms = [*sections.get("Partition Information", {})]
        terms += sections.get("Partitioning", {}).values()
        partitioning = [_partition_field(term, schema) for term in terms if term]
        properties = {row[0]: row[1] for row in spark.sql(f"SHOW TBLPROPERTIES {name}").collect()}
        details = sections.get("Detailed Table Information", {})
        return cls(parts, schema, partitioning, details, properties)

    @property
    def name(self) -> str:
        return identifier(*self.parts)

    def sibling(self, suffix: str) -> tuple[str, ...]:
        """The parts of a name for a temporary table in the same schema."""
        return (*self.parts[:-1], f"{self.parts[-1]}_bwkm_{suffix}")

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
    def is_external(self) -> bool:
        return self.details.get("Type") == "EXTERNAL"

    @property
    def is_transactional(self) -> bool:
        return self.format in _TABLE_FORMATS

    @property
    def is_plain_files(self) -> bool:
        """Whether its rows are simply the files in its folders."""
        is_acid = self.properties.get("transactional", "").lower() == "true"
        has_handler = any(key in self.properties for key in _HANDLER_PROPERTIES)
        return self.format in FILE_FORMATS and not (is_acid or has_handler)

    @property
    def tracks_partitions(self) -> bool:
        """Whether the catalog lists its partition folders, each with a location."""
        return bool(self.partitioning) and self.details.get("Partition Provider") == "Catalog"

    @property
    def clustering(self) -> list[list[str]]:
        """The columns of Delta's CLUSTER BY, each as the parts of its name."""
        columns: list[list[str]] = json.loads(self.properties.get("clusteringColumns", "[]"))
        return columns

    @property
    def may_compute_columns(self) -> bool:
        """Whether Delta's protocol allows generated or identity columns, which Spark hides."""
        features = ("delta.feature.generatedColumns", "delta.feature.identityColumns")
        is_allowed = self.properties.get("delta.minWriterVersion") in ("4", "5", "6")
        return is_allowed or any(feature in self.properties for feature in features)

    def bucket_columns(self, kind: str) -> list[str]:
        """List the columns of the buckets: `kind` is "Bucket" or "Sort"."""
        names = re.findall(r"`((?:[^`]|``)*)`", self.details.get(f"{kind} Columns", ""))
        return [name.replace("``", "`") for name in names]


def _sections(rows: list[Row]) -> dict[str, dict[str, str]]:
    sections: dict[str, dict[str, str]] = {}
    section: dict[str, str] = {}
    for key, value, *_ in rows:
        if key.startswith("# ") and not value:
            section = sections.setdefault(key[2:], {})
        elif key not in ("", "# col_name"):
            section[key] = value or ""
    return sections


def _partition_field(term: str, schema: StructType) -> PartitionField:
    if term in schema.names:
        return PartitionField(term, identifier(term))
    words = [
        a.replace("``", "`") or b for a, b in re.findall(r"`((?:[^`]|``)*)`|(\w+)\b(?!\()", term)
    ]
    return PartitionField(next((word for word in words if word in schema.names), term), term)
