"""Users' files to datasets."""
