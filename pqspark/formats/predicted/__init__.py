"""The lossless encoding `predicted`, which docs/storage.md specifies."""
