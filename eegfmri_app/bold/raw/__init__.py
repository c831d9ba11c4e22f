"""Preprocessing of raw BOLD, on plain arrays."""
