"""pyarrow's clients for the stores that Hadoop's URIs name, set up as Hadoop's own are."""

import re
from collections.abc import Mapping
from typing import Any

from pyarrow import fs

from pqspark.warehouse.hadoop import is_uri

_S3_OPTIONS = {
    "endpoint": "endpoint_override",
    "endpoint.region": "region",
    "access.key": "access_key",
    "secret.key": "secret_key",
    "session.token": "session_token",
}
_S3_KEYS = (*_S3_OPTIONS, "connection.ssl.enabled", "aws.credentials.provider")

#: Matches the keys of Hadoop's configuration that `file_system` reads.
SETTINGS = rf"^fs\.(s3a\.(bucket\..+\.)?({'|'.join(_S3_KEYS)})|azure\.account\.key\..+)$"


def file_system(uri: str, settings: Mapping[str, str]) -> tuple[fs.FileSystem, str]:
    """The client for a path or a URI, and the path in it. Raises `OSError` if there is none."""
    if not is_uri(uri):
        return fs.LocalFileSystem(), uri
    scheme, authority, path = re.findall(r"(?s)(.*?):(?://([^/]*))?(.*)", uri)[0]
    if scheme == "file":
        return fs.LocalFileSystem(), "/" + path.lstrip("/")
    if scheme in ("s3", "s3a"):
        return fs.S3FileSystem(**s3_options(authority, settings)), authority + path
    if scheme in ("abfs", "abfss"):
        container, _, host = authority.partition("@")
        account, _, domain = host.partition(".")
        if domain == "dfs.core.windows.net":
            key = settings.get(f"fs.azure.account.key.{host}")
            return fs.AzureFileSystem(account, account_key=key), container + path
    if scheme in ("gs", "hdfs"):
        system, base = fs.FileSystem.from_uri(f"{scheme}://{authority}/")
        return system, base.rstrip("/") + path
    raise OSError(f"pyarrow has no client for {scheme}://{authority.rpartition('@')[2]}")


def s3_options(bucket: str, settings: Mapping[str, str]) -> dict[str, Any]:
    """As in S3A, a bucket's own settings go before the general ones."""
    given = {
        key: value
        for key in _S3_KEYS
        if (value := settings.get(f"fs.s3a.bucket.{bucket}.{key}") or settings.get(f"fs.s3a.{key}"))
    }
    options: dict[str, Any] = {
        name: given[key] for key, name in _S3_OPTIONS.items() if key in given
    }
    if given.get("connection.ssl.enabled", "").lower() == "false":
        options["scheme"] = "http"
    if "Anonymous" in given.get("aws.credentials.provider", "") and "access_key" not in options:
        options["anonymous"] = True
    return options
