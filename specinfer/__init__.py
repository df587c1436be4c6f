"""Fit stellar spectra at survey scale, and catalog the lines that the models get wrong."""
