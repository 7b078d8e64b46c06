"""The run folder: written so that it survives a kill, and read without running any code."""
