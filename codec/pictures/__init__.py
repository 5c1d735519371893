"""Uncompressed pictures, their cells, and the limits on their size."""
