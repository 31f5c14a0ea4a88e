"""Damage in a record of temperatures, found before any model sees it."""
