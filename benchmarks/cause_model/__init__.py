"""The examples that the model of causes learns from, and its fitting."""
