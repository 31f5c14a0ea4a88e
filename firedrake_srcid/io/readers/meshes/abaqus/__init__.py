"""Input files of Abaqus and CalculiX. meshio and Gmsh do not read their parts, surfaces or thermal elements."""
