// A duct with a right-angled bend, in metres. Mesh it with: gmsh -2 bend.geo
Mesh.MeshSizeMax = 0.25;
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 1.5, 0};
Point(4) = {1.3, 1.5, 0}; Point(5) = {1.3, 0.7, 0}; Point(6) = {0, 0.7, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Physical Curve("inlet") = {6};
Physical Curve("outlet") = {3};
Physical Curve("walls") = {1, 2, 4, 5};
Physical Surface("air") = {1};
