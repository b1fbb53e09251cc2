"""Where a source's samples are, and how executors get them."""
