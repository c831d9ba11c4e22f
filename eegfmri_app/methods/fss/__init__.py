"""Functional source separation of a steady-state response, fused with BOLD (Ji et al., 2019)."""
