"""Screening of temperature records for sensor faults, before any model sees them."""
