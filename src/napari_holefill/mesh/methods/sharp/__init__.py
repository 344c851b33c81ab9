"""Patches that continue sharp edges and corners."""
