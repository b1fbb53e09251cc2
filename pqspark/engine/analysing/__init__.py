"""Windows through the pandas UDF, and into `window_results`."""
