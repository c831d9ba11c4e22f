"""What every layer shares: runs, results, settings and text files."""
