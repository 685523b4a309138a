// A cylinder of radius 0.1 m in air, within an absorbing ring. Mesh it with: gmsh -2 cylinder.geo
SetFactory("OpenCASCADE");
Mesh.MeshSizeMax = 0.07;
Mesh.ElementOrder = 2;
Circle(1) = {0, 0, 0, 0.1}; Circle(2) = {0, 0, 0, 0.3}; Circle(3) = {0, 0, 0, 0.42};
Curve Loop(1) = {2}; Curve Loop(2) = {1};
Plane Surface(1) = {1, 2};
Curve Loop(11) = {3}; Curve Loop(12) = {2};
Plane Surface(2) = {11, 12};
Physical Curve("cylinder") = {1};
Physical Surface("air") = {1};
Physical Surface("layer") = {2};
