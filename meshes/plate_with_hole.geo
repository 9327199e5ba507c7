// A 2 x 1 plate with a round hole, in second-order triangles.
//   gmsh -2 plate_with_hole.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.6, 0.5, 0, 0.2};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

e = 1e-3;
Physical Curve("left", 1) = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("right", 2) = Curve In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("hole", 3) = Curve In BoundingBox{0.3, 0.2, -e, 0.9, 0.8, e};
Physical Surface("plate", 1) = {3};

Mesh.MeshSizeMax = 0.12;
Mesh.ElementOrder = 2;
