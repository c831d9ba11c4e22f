"""Multiway partial least squares (Martínez-Montes et al., 2004)."""
