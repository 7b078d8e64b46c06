"""The link between a controller and a plant. docs/protocol.md is its specification."""

DEFAULT_BAUD = 115200
