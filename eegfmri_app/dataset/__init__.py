"""Finding, pairing and reading the inputs, and joining their clocks."""
