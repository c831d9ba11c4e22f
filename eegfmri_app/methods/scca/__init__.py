"""Sparse CCA between EEG and fMRI connectomes (Deligianni et al., 2014)."""
