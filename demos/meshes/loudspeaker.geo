// Half the section of a round cabinet with a cone, which faces along y. Mesh it with: gmsh -2 loudspeaker.geo
Mesh.MeshSizeMax = 0.04;
Point(1) = {0, -0.015, 0}; Point(2) = {0.015, -0.015, 0}; Point(3) = {0.05, 0, 0};
Point(4) = {0.09, 0, 0}; Point(5) = {0.09, -0.2, 0}; Point(6) = {0, -0.2, 0};
Point(7) = {0, -0.25, 0}; Point(8) = {0.14, -0.25, 0}; Point(9) = {0.14, 0.05, 0}; Point(10) = {0, 0.05, 0};
For i In {1:10}
  Line(i) = {i, i % 10 + 1};
EndFor
Curve Loop(1) = {1:10};
Plane Surface(1) = {1};
Physical Curve("cone") = {1, 2};
Physical Curve("cabinet") = {3, 4, 5};
Physical Curve("outside") = {7, 8, 9};
Physical Surface("air") = {1};
