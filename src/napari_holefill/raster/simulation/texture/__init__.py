"""The texture of the measured data, and random fields in the holes that have it."""
