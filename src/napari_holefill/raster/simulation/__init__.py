"""Random samples of a fill: the best guess, plus an error that has the texture of the data."""
