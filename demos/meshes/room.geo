// A room of 5 x 4 x 2.7 m. Mesh it with: gmsh -3 room.geo
SetFactory("OpenCASCADE");
Mesh.MeshSizeMin = 1.3;
Mesh.MeshSizeMax = 1.3;
Box(1) = {0, 0, 0, 5, 4, 2.7};
Physical Surface("walls") = {1:4};
Physical Surface("floor") = {5};
Physical Surface("ceiling") = {6};
Physical Volume("air") = {1};
