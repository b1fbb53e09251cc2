"""From what the windows gave to the result tables."""
