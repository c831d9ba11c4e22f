"""Removal of the artifacts that an MRI scanner puts in EEG."""
