"""Readers of model grids, one module a format."""
