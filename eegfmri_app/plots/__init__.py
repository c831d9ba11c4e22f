"""Figures that several methods draw, as PNG bytes."""
