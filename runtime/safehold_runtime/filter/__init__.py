"""`SafetyFilter`, and the two kernels behind it: generated C, and generated Python."""
