"""Simulated sample data that needs no download."""
