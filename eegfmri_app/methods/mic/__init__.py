"""The MIC hierarchy: trial-level fusion in time and space (Dong et al., 2014)."""
