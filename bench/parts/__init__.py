"""One module for each part of compare.py, and what they share."""
