"""Filling `waveforms`: inputs, their contents, what of them is new, and where it is written."""
