"""The EEG-informed general linear model."""
