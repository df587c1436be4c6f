"""Labels to a spectrum with its uncertainty."""
