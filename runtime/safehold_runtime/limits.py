"""The largest sizes that Safehold accepts. Each is above real use and refused at once."""

STATES = 64
INPUTS = 16
BARRIERS = 256
PARAMETERS = 1024
DISTURBANCES = 16
NAME_LENGTH = 64
CORNERS = 256
"""Combinations of disturbance bounds and floors that one barrier may depend on."""
IN_FLIGHT = 1024
"""Commands that `hold` remembers: (delay + jitter) * rate, plus drops."""
RATE_HZ = 1e6
DURATION_S = 1e7
TICKS = 2**31 - 1
"""Duration times rate. Sequence numbers have 32 bits."""
SCENARIO_BYTES = 16 * 2**20
