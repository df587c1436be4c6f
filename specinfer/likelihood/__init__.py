"""Gaussian likelihoods with correlated noise and linear terms, in linear time."""
