"""Checks that a patch agrees with what was measured."""
