"""Firmware for a serial-attached board: a portable C core, ports, and the exporter."""
