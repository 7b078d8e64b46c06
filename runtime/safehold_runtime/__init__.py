"""All that a controller needs. Internal: the public names are in `safehold`."""

__version__ = "0.2.0"
