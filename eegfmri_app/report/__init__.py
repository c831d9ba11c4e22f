"""Self-contained HTML reports, assembled from saved results."""
