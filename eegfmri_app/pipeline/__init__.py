"""The two stages: settings, preparation, workers and failure handling."""
