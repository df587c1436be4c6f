"""Task graphs, stores and clusters: the only package that imports Dask."""
