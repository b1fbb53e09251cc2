"""The tables and views over JDBC, through Spark's Thrift server."""

import ipaddress
import logging
import os
import socket
import time

from pyspark.sql import SparkSession

from pqspark.errors import SettingsError, SetupError
from pqspark.warehouse import jvm
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.views import mirror, open_warehouse

_STARTING_S = 60

log = logging.getLogger(__name__)


def thrift_settings(host: str, port: int, schema: str | None) -> dict[str, str]:
    """For the session that is to listen at an address, which must be free."""
    for name in ("HIVE_SERVER2_THRIFT_BIND_HOST", "HIVE_SERVER2_THRIFT_PORT"):
        if name in os.environ:
            raise SettingsError(f"{name} would overrule --host and --port. Unset it.")
    if not host:
        raise SettingsError("--host is empty. For every address of this machine, give 0.0.0.0.")
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        socket.create_server(address, family=family).close()
    except (OSError, UnicodeError) as error:
        raise SettingsError(
            f"Port {port} of {host} cannot be listened on: {getattr(error, 'strerror', error)}. "
            "Change --host or --port."
        ) from None
    if not ipaddress.ip_address(address[0]).is_loopback:
        log.warning("Whoever reaches port %d can run any SQL as this user, with no password.", port)
    server = {"thrift.bind.host": host, "thrift.port": str(port), "transport.mode": "binary"}
    settings = {f"spark.hadoop.hive.server2.{key}": value for key, value in server.items()}
    if schema is None:  # A folder's views belong in no metastore.
        settings["spark.sql.catalogImplementation"] = "in-memory"
    return settings


def listen(
    spark: SparkSession, host: str, port: int, *, warehouse: Location, schema: str | None
) -> str:
    """Start the server in a session that has `thrift_settings`, and return its JDBC URL."""
    if jvm.is_connect(spark):
        raise SetupError(
            "The Thrift server runs in Spark's driver, which a Spark Connect client cannot start. "
            "Use the service's own JDBC endpoint, or another --master."
        )
    if spark.conf.get("spark.hadoop.hive.server2.thrift.bind.host", None) != host:
        raise SetupError("This Spark session was not started to serve. Run `pqspark serve` alone.")
    store = open_warehouse(spark, warehouse, schema)
    if schema is None:
        mirror(store, "default")
    try:
        jvm.start_thrift_server(spark)
    except (*jvm.SPARK_ERRORS, TypeError) as error:  # The second, for a class that is not there.
        raise SetupError(
            f"The Thrift server did not start: {jvm.cause_of(error)}. Check that this Spark has it."
        ) from None
    _await(host, port)
    database = "default" if schema is None else schema.removeprefix("spark_catalog.")
    return f"jdbc:hive2://{f'[{host}]' if ':' in host else host}:{port}/{database}"


def _await(host: str, port: int) -> None:
    deadline = time.monotonic() + _STARTING_S
    while time.monotonic() < deadline:
        try:
            return socket.create_connection((host, port), timeout=1).close()
        except OSError:
            time.sleep(0.2)
    raise SetupError(
        f"The Thrift server does not answer on port {port}. Set PQSPARK_SPARK_LOG to see why."
    )
