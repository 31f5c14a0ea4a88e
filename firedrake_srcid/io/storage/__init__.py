"""The files of a result folder: writing them safely, and reading them again."""
