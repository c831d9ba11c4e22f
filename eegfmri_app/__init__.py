"""A BIDS-App for simultaneous EEG-fMRI."""

__version__ = "0.4.0"
CACHE_VARIABLE = "EEGFMRI_APP_CACHE"  # tells workers where this job keeps its caches
