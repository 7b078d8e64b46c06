"""Control barrier function filters that stay safe between samples."""

__version__ = "0.1.0"
