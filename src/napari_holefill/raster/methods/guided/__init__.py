"""Fills that use other images of the same place: a guide, or the intact channels."""
