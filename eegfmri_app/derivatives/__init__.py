"""Names, writes and reads the output folder."""
