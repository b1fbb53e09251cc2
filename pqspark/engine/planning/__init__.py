"""Which windows a run analyses, and with what knowledge of the meters."""
