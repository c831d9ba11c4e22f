"""One reader for each EEG format, and what is done alike with the contents of all."""
