"""BOLD on plain arrays: denoising, the HRF, clusters and atlases."""
