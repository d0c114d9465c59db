"""Compiling the Java sources with Janino, which comes with Spark, and shipping the classes."""

import hashlib
import uuid
import zipfile
from importlib import resources
from pathlib import Path
from typing import Any
from weakref import WeakSet

from pyspark.sql import SparkSession

from bwkm_spark.spark.platform.session import artifact_owner, isolates_artifacts

_PACKAGE = "bwkm"


def sources() -> dict[str, str]:
    """Read the Java files by name, whether this package lies in a folder or in an archive."""
    files = (resources.files("bwkm_spark") / "spark" / "kernels" / "java").iterdir()
    return {file.name: file.read_text("utf-8") for file in files if file.name.endswith(".java")}


class JavaClasses:
    """The kernel's classes in one SparkContext. Creating it compiles and ships them."""

    def __init__(self, spark: SparkSession) -> None:
        context: Any = spark.sparkContext
        self._gateway, self.jvm = context._gateway, context._jvm
        texts = sources()
        # Notebooks that share a cluster may have different releases, which must not share names.
        digest = hashlib.sha256(repr(sorted(texts.items())).encode()).hexdigest()[:12]
        self._package = f"{_PACKAGE}_{digest}"
        sparks_loader = context._jsc.getClass().getClassLoader()
        # An executor that joins late fetches the JAR, even after this process has ended in a JVM
        # that notebooks share. So it lies in PySpark's own folder, which the JVM removes.
        jar = Path(context._temp_dir, f"bwkm_spark-{uuid.uuid4().hex[:8]}.jar")
        classes = self._compiled(texts, sparks_loader)
        names = (file.removesuffix(".class").replace("/", ".") for file in classes)
        with zipfile.ZipFile(jar, "w") as archive:
            archive.writestr(f"{self._package}/classes.txt", "\n".join(names))  # see Arguments.java
            for file, code in classes.items():
                archive.writestr(file, code)
        self._jar, self._owners = jar.as_uri(), WeakSet[Any]()
        self.ship(spark)
        urls = self._array(self.jvm.java.net.URL, [self.jvm.java.net.URL(self._jar)])
        self._loader = self.jvm.java.net.URLClassLoader(urls, sparks_loader)

    def ship(self, spark: SparkSession) -> None:
        """Give the JAR to this session's jobs, unless they have it."""
        if (owner := artifact_owner(spark)) in self._owners:
            return
        if isolates_artifacts(spark):
            owner._jsparkSession.addArtifact(self.jvm.java.net.URI(self._jar))
        else:
            owner._jsc.addJar(self._jar)
        self._owners.add(owner)

    def _compiled(self, texts: dict[str, str], loader: Any) -> dict[str, bytes]:
        janino = self.jvm.org.codehaus.janino
        resource = self.jvm.org.codehaus.commons.compiler.util.resource
        classes, compiler = self.jvm.java.util.HashMap(), janino.Compiler()
        compiler.setIClassLoader(janino.ClassLoaderIClassLoader(loader))
        compiler.setClassFileCreator(resource.MapResourceCreator(classes))
        compiler.setDebugSource(True)
        compiler.setDebugLines(True)
        declarations = f"package {_PACKAGE};", f"package {self._package};"
        files = [resource.StringResource(n, t.replace(*declarations)) for n, t in texts.items()]
        compiler.compile(self._array(resource.Resource, files))
        return {name: bytes(classes[name]) for name in classes}

    def _array(self, kind: Any, items: list[Any]) -> Any:
        array = self._gateway.new_array(kind, len(items))
        for i, item in enumerate(items):
            array[i] = item
        return array

    def new(self, name: str, arguments: dict[str, Any]) -> Any:
        """Create an object of a public class, whose one constructor takes a map."""
        values = self.jvm.java.util.HashMap(arguments)
        constructor = self._loader.loadClass(f"{self._package}.{name}").getConstructors()[0]
        return constructor.newInstance(self._array(self.jvm.Object, [values]))
