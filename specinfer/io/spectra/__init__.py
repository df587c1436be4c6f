"""Readers of observed spectra, one module a format."""
