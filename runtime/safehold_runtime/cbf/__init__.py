"""The barrier conditions and the maths that meets them. Each .py has its C twin beside it."""
