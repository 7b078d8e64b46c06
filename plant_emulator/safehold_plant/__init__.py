"""The emulated plant: its motion, its faults, and the safety verdict. Internal to the command."""
