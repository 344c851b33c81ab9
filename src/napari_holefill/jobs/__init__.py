"""Fills from file to file, which the shell and the batch widget share."""
