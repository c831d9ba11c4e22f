"""EEG on plain arrays: cleaning, reference, positions and the head model."""
