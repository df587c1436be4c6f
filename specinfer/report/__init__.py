"""Figures, the HTML report, exports, and helpers on results."""
