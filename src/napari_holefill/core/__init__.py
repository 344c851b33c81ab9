"""The numerical core that every kind of data shares."""
