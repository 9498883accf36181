"""Advice over HTTP, and a map. It only reads the output folder, and imports no numba."""
