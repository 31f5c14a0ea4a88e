"""Reading and writing of all files: problem files, logs, meshes, results and checkpoints."""
