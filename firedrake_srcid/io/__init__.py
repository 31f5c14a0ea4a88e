"""All files that are read and written: problem files, logs, meshes, results and checkpoints."""
