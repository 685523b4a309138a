// The water around half of a spheroid with the semi-axes 0.07 and 0.01 m. Mesh it with: gmsh -3 spheroid.geo
SetFactory("OpenCASCADE");
Mesh.MeshSizeMax = 0.018;
Mesh.MeshSizeMin = 0.0007;
Mesh.MeshSizeFromCurvature = 7;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 3;
Mesh.HighOrderOptimize = 1;
Cylinder(1) = {-0.082, 0, 0, 0.164, 0, 0, 0.022};
Box(2) = {-0.1, -0.1, 0, 0.2, 0.2, 0.1};
Sphere(3) = {0, 0, 0, 0.01};
Rotate {{0, 1, 0}, {0, 0, 0}, Pi / 2} { Volume{3}; }
Dilate {{0, 0, 0}, {7, 1, 1}} { Volume{3}; }
BooleanIntersection(4) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
BooleanDifference(5) = { Volume{4}; Delete; }{ Volume{3}; Delete; };
body() = Surface In BoundingBox {-0.08, -0.021, -0.021, 0.08, 0.021, 0.021};
cut() = Surface In BoundingBox {-1, -1, -1e-3, 1, 1, 1e-3};
outside() = Surface{:};
outside() -= {body(), cut()};
Physical Surface("body") = {body()};
Physical Surface("cut") = {cut()};
Physical Surface("outside") = {outside()};
Physical Volume("water") = {5};
