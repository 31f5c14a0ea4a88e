"""Reads infrared films, in any format, as stacks of frames that are streamed from their files."""
