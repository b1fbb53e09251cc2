"""The lossless encoding `predicted`, which docs/operator/storage.md specifies."""
