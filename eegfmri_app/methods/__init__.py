"""The analyses. Each turns runs, or saved participant results, into a Result."""
