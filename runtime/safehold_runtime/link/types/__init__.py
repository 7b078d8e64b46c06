"""A module for each link type in link_types.py, and what several of them share."""
