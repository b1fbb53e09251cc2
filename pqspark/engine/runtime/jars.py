"""How Delta's jars arrive: from `PQSPARK_JARS`, a cache, Maven, or Spark's own resolver."""

import logging
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

from pqspark.errors import SetupError
from pqspark.formats.paths import local_path

_MODULES = (
    "delta-storage",
    "delta-kernel-api",
    "delta-kernel-defaults",
    "delta-kernel-unitycatalog",
)
_FETCH_TIMEOUT_S = 600

log = logging.getLogger(__name__)


def delta_jars(java: str) -> list[Path]:
    """Delta's jars, fetched on first use."""
    if given := os.environ.get("PQSPARK_JARS"):
        jars = sorted(local_path(given).absolute().glob("*.jar"))
        if not any("delta-spark" in jar.name for jar in jars):
            raise SetupError(
                f"PQSPARK_JARS is {given}, which holds no delta-spark jar. Fill it with "
                "`make jars` on a machine with network access, or unset it."
            )
        return jars
    folder = cache_folder() / f"{_artifacts()[0]}-{version('delta-spark')}"
    if not _complete(folder):
        fetch_jars(folder, java)
    return sorted(folder.glob("*.jar"))


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pqspark"


def fetch_jars(folder: Path, java: str) -> None:
    """Fill a folder, by the first resolver that works."""
    log.info("Fetching Delta's jars into %s (once)", folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SetupError(f"{folder} cannot be made: {error.strerror}. Set PQSPARK_JARS.") from None
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        fetched = Path(scratch) / "jars"
        for command in _resolvers(Path(scratch), fetched, java):
            try:
                done = subprocess.run(
                    command, capture_output=True, timeout=_FETCH_TIMEOUT_S, check=False
                )
            except subprocess.TimeoutExpired:
                continue
            if done.returncode == 0 and _complete(fetched):
                for jar in fetched.glob("*.jar"):
                    jar.replace(folder / jar.name)
                return
            log.debug("%s failed: %s", command[0], done.stdout.decode(errors="replace")[-2000:])
    raise SetupError(
        "Delta's jars could not be fetched from Maven Central. Name your mirror in "
        "~/.m2/settings.xml, or set PQSPARK_JARS to a folder that `make jars` has filled."
    )


def _artifacts() -> list[str]:
    spark = ".".join(version("pyspark").split(".")[:2])
    return [f"delta-spark_{spark}_2.13", *_MODULES]


def _complete(folder: Path) -> bool:
    return all((folder / f"{name}-{version('delta-spark')}.jar").exists() for name in _artifacts())


def _resolvers(scratch: Path, target: Path, java: str) -> Iterator[list[str]]:
    """Maven goes first for a user with Maven settings, as it alone knows all that they can say."""
    settings = Path.home() / ".m2" / "settings.xml"
    ivy = _ivy_command(scratch, target, java, _mirror(settings))
    maven = shutil.which("mvn")
    if maven and settings.exists():
        yield _maven_command(scratch, target, maven)
    yield ivy
    if maven and not settings.exists():
        yield _maven_command(scratch, target, maven)


def _mirror(settings: Path) -> str | None:
    """The URL that the user's Maven settings give for Maven Central."""
    try:
        mirrors = ElementTree.parse(settings).findall(".//{*}mirror")
    except (OSError, ElementTree.ParseError):
        return None
    for mirror in mirrors:
        covered = {name.strip() for name in mirror.findtext("{*}mirrorOf", "").split(",")}
        if covered & {"*", "central", "external:*"} and "!central" not in covered:
            return mirror.findtext("{*}url", "").strip() or None
    return None


def _ivy_command(scratch: Path, target: Path, java: str, mirror: str | None) -> list[str]:
    """Ivy is the resolver inside Spark. Spark already has what Delta's own jars depend on."""
    settings = ElementTree.Element("ivysettings")
    ElementTree.SubElement(settings, "settings", defaultResolver="central")
    resolver = {"name": "central", "m2compatible": "true", "usepoms": "false"}
    resolvers = ElementTree.SubElement(settings, "resolvers")
    ElementTree.SubElement(resolvers, "ibiblio", resolver | ({"root": mirror} if mirror else {}))
    ElementTree.ElementTree(settings).write(scratch / "settings.xml")
    wanted = "".join(
        f'<dependency org="io.delta" name="{name}" rev="{version("delta-spark")}"/>'
        for name in _artifacts()
    )
    (scratch / "ivy.xml").write_text(
        '<ivy-module version="2.0"><info organisation="pqspark" module="jars"/>'
        f"<dependencies>{wanted}</dependencies></ivy-module>"
    )
    pyspark = find_spec("pyspark")
    home = os.environ.get("SPARK_HOME") or Path(str(pyspark and pyspark.origin)).parent
    return [
        *(java, "-cp", f"{home}/jars/*", "org.apache.ivy.Main", "-cache", f"{scratch}/cache"),
        *("-settings", f"{scratch}/settings.xml", "-ivy", f"{scratch}/ivy.xml"),
        *("-retrieve", f"{target}/[artifact]-[revision].[ext]"),
    ]


def _maven_command(scratch: Path, target: Path, maven: str) -> list[str]:
    wanted = "".join(
        f"<dependency><groupId>io.delta</groupId><artifactId>{name}</artifactId>"
        f"<version>{version('delta-spark')}</version><exclusions><exclusion><groupId>*</groupId>"
        "<artifactId>*</artifactId></exclusion></exclusions></dependency>"
        for name in _artifacts()
    )
    (scratch / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>pqspark</groupId><artifactId>jars"
        f"</artifactId><version>1</version><dependencies>{wanted}</dependencies></project>"
    )
    goal = "dependency:copy-dependencies"
    return [maven, "-B", "-q", "-f", f"{scratch}/pom.xml", goal, f"-DoutputDirectory={target}"]
