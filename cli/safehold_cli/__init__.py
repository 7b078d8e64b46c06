"""The `safehold` command."""
