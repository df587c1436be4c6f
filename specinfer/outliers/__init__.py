"""From many stars' residuals to a catalog of lines and a corrected grid."""
