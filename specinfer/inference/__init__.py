"""The stages of one star's fit."""
