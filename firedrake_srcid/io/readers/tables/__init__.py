"""Logs and other tables, as loggers and spreadsheets write them."""
