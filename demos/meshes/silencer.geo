// Half the section of a round silencer, in millimetres, with x along its axis.
// Mesh it with: gmsh -2 silencer.geo
SetFactory("OpenCASCADE");
Mesh.MeshSizeMin = 25;
Mesh.MeshSizeMax = 25;
Rectangle(1) = {-100, 0, 0, 460, 25};
Rectangle(2) = {0, 25, 0, 260, 20};
Rectangle(3) = {0, 45, 0, 260, 35};
BooleanFragments{Surface{1:3}; Delete;}{}
Physical Surface("air") = {1, 2};
Physical Surface("lining") = {3};
Physical Curve("inlet") = Curve In BoundingBox{-101, -1, -1, -99, 26, 1};
Physical Curve("outlet") = Curve In BoundingBox{359, -1, -1, 361, 26, 1};
Physical Curve("perforated pipe") = Curve In BoundingBox{-1, 24, -1, 261, 26, 1};
