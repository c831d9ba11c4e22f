"""Nulls, corrections and group tests on plain arrays."""
