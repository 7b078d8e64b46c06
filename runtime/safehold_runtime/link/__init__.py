"""The link between a controller and a plant. docs/protocol.md is its specification."""
