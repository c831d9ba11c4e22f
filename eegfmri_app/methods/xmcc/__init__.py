"""Cross multivariate correlation coefficients (Ji et al., 2018)."""
