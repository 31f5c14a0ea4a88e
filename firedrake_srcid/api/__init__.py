"""The entry points for scripts: reading files, solving, planning and saving. The command line is built on them."""
