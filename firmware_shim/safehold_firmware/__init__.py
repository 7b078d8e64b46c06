"""Firmware for serial-attached boards."""
