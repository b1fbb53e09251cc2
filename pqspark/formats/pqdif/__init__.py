"""PQDIF (IEEE 1159.3), the format of power-quality monitors."""
