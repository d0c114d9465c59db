"""A real Hive metastore, on Derby."""

import sys

import pytest

from tests.conftest import Sessions
from tests.helpers import run
from tests.tables import COLUMNS, NEW, OLD, two_centers
from tools.servers import NO_CODEGEN, ROOT, clean_env, spark_program

SITE = """<configuration><property><name>javax.jdo.option.ConnectionURL</name>
<value>jdbc:derby:;databaseName={folder}/site;create=true</value></property></configuration>"""


@pytest.fixture(scope="session")
def sessions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hive")
    settings = {
        **NO_CODEGEN,
        "spark.sql.catalogImplementation": "hive",
        "spark.hadoop.javax.jdo.option.ConnectionURL": "jdbc:derby:memory:hive;create=true",
        "spark.driver.defaultJavaOptions": f"-Dderby.system.home={folder}",
    }
    running = Sessions(folder, settings)
    yield running
    running.stop()


@pytest.mark.parametrize(
    "storage, is_external",
    [
        ("ROW FORMAT DELIMITED FIELDS TERMINATED BY '|' STORED AS TEXTFILE", True),
        ("STORED AS ORC", False),
        ("USING parquet", False),
    ],
)
def test_hive_tables_keep_their_definitions(classic, scoring, tmp_path, storage, is_external):
    predict, place = scoring(classic), f"LOCATION '{tmp_path}/t'" if is_external else ""
    notes = "COMMENT 'ours' TBLPROPERTIES ('team' = 'sales')"
    classic.sql(
        f"CREATE TABLE {predict.name} ({COLUMNS}) {storage} PARTITIONED BY (day) {place} {notes}"
    )
    classic.sql(f"INSERT INTO {predict.name} PARTITION (day = 7) VALUES (-1, -1, 0, 0)")
    definition = predict.definition()
    assert predict("--overwrite", x=[0, 1, 2, None]).code == 2 and predict.rows() == OLD
    assert "warning" not in predict.succeeds("--overwrite").err
    assert (predict.rows(), predict.definition()) == (NEW, definition)

    assert "its column 'day' is int" in predict("--overwrite", day=0.5).refusal()
    predict.succeeds("--overwrite", note="a")
    assert predict.rows("note") == [("a",)] * 4 and not predict.leftovers()
    starts = ("Location", "Serde", "Storage", "Type", "Comment", "Provider", "# Partition")
    kept = [line for line in definition.splitlines() if line.startswith(starts)]
    assert set(kept) <= set(predict.definition().splitlines())
    assert "team=sales" in predict.definition()


def test_an_iceberg_entry_is_not_taken_for_a_hive_table(classic, scoring, tmp_path, bwkm):
    predict = scoring(classic)
    predict.create(f"STORED AS TEXTFILE LOCATION '{tmp_path}/t'")
    # As Iceberg's catalog marks it. Spark's SQL reserves this property.
    metastore = classic._jsparkSession.sharedState().externalCatalog().unwrapped().client()
    entry = metastore.getRawHiveTable("default", predict.name)
    properties = entry.hiveTableProps().updated("table_type", "ICEBERG")
    metastore.alterTableProps(entry, properties.updated("metadata_location", "t/metadata/0.json"))
    classic.catalog.refreshTable(predict.name)
    assert "no Iceberg connector" in bwkm("fit", "--table", predict.name, "--k", 1).refusal()
    assert "is left as it was" in predict("--overwrite").refusal() and predict.rows() == OLD


def test_the_job_finds_the_sites_metastore(classic, tmp_path, small):
    """One run creates a table there, and another, under spark-submit, fits it."""
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf" / "hive-site.xml").write_text(SITE.format(folder=tmp_path))
    (tmp_path / "conf" / "spark-defaults.conf").write_text("spark.ui.enabled false")
    options = {"env": clean_env(SPARK_CONF_DIR=str(tmp_path / "conf")), "cwd": tmp_path}
    model, job = two_centers(classic, tmp_path / "model"), [sys.executable, "-m", "bwkm_spark"]
    run([*job, "predict", "--input", small, "--model", model, "--output-table", "t"], **options)
    fit = ["--table", "t", "--columns", "x,y", "--k", "2", "--output"]
    for program in ([*job, "fit"], [spark_program("spark-submit"), ROOT / "jobs" / "fit.py"]):
        done = run([*program, *fit, "out", "--overwrite"], **options)
        assert "2 clusters of 4 rows" in done.stdout
    assert not (tmp_path / "metastore_db").exists()
