// A plane expansion chamber, 300 long and four times as high as its pipes, in millimetres.
// Mesh it with: gmsh -2 muffler.geo
Mesh.MeshSizeMax = 25;
x[] = {-120, 0, 0, 300, 300, 420, 420, 300, 300, 0, 0, -120};
y[] = {-15, -15, -60, -60, -15, -15, 15, 15, 60, 60, 15, 15};
For i In {1:12}
  Point(i) = {x[i - 1], y[i - 1], 0};
EndFor
For i In {1:12}
  Line(i) = {i, i % 12 + 1};
EndFor
Curve Loop(1) = {1:12};
Plane Surface(1) = {1};
Physical Curve("inlet") = {12};
Physical Curve("outlet") = {6};
Physical Surface("air") = {1};
