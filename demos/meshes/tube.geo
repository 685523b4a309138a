// Half the section of a tube 436 mm long and 1.95 mm in radius, with x along its axis.
// Mesh it with: gmsh -2 tube.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 436, 1.95};
Transfinite Curve{1, 3} = 21;
Transfinite Curve{2, 4} = 2;
Transfinite Surface{1};
Physical Surface("air") = {1};
Physical Curve("inlet") = {4};
Physical Curve("end") = {2};
