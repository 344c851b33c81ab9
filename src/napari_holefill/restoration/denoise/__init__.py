"""Denoising by fuzzy punctual kriging."""
