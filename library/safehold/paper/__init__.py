"""The experiments and figures of Bahati, Ong and Ames (arXiv 2304.08685), run again."""
