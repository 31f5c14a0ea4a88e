// Three chips on an aluminium-core board, in millimetres. Mesh it with: gmsh -3 board.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 60, 40, 3};
Box(2) = {8, 12, 3, 16, 16, 2};
Box(3) = {36, 24, 3, 12, 10, 2};
Box(4) = {42, 5, 3, 8, 8, 2};
BooleanFragments{ Volume{1}; Delete; }{ Volume{2:4}; Delete; }
Physical Volume("board") = {1};
Physical Volume("cpu") = {2};
Physical Volume("memory") = {3};
Physical Volume("regulator") = {4};
Physical Surface("underside") = Surface In BoundingBox{-1, -1, -1, 61, 41, 0.1};
Mesh.MeshSizeMax = 3;
