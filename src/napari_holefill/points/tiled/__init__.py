"""Surveys that are larger than memory, worked window by window."""
