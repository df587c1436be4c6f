"""A toy grid and mock surveys, for the demo and the tests."""
