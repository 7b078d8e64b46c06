"""The largest sizes that Safehold accepts. Each is above real use and refused at once."""

STATES = 255
"""The handshake counts the states in one byte."""
INPUTS = 64
BARRIERS = 4096
CONSTRAINTS = 1024
OBJECTIVES = 64
PARAMETERS = 1024
DISTURBANCES = 16
NAME_LENGTH = 64
CORNERS = 256
"""One barrier may depend on this many combinations of disturbance bounds and floors."""
IN_FLIGHT = 1024
"""Mode `hold` remembers this many commands, and needs (delay + jitter) * rate, plus drops."""
BACKUP_STATES, BACKUP_INPUTS = 64, 16
BACKUP_IN_FLIGHT = 64
"""Mode `backup` carries this many numbers in flight: inputs times (periods of delay + 1)."""
LAWS, FORKS = 8, 64
"""It keeps this many of the laws that it finds, and a tree of this size to pick the first."""
WORK = 10**6
RATE_HZ = 1e6
DURATION_S = 1e7
TICKS = 2**31 - 1
"""This bounds duration times rate, since sequence numbers have 32 bits."""
SCENARIO_BYTES = 16 * 2**20
SUMMARY_BYTES = 16 * 2**20
MODEL_BYTES = 64 * 2**20
MODEL_TERMS = 2_000_000
"""A stored model may have this many numbers, symbols and operations, counting repeats."""
MODEL_DEPTH = 250
"""A stored model's operations may be nested this deep."""
DIGITS = 4300
"""The most digits in an exact number. Python refuses to print a longer integer."""
EXPONENT = 10**6
