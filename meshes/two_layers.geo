// A unit cube of two layers, in tetrahedra. Its groups overlap, and one is an inner surface.
//   gmsh -3 two_layers.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 0.4};
Box(2) = {0, 0, 0.4, 1, 1, 0.6};
Coherence;

e = 1e-3;
Physical Surface("bottom", 1) = Surface In BoundingBox{-e, -e, -e, 1 + e, 1 + e, e};
Physical Surface("interface", 2) = Surface In BoundingBox{-e, -e, 0.4 - e, 1 + e, 1 + e, 0.4 + e};
Physical Surface("top", 3) = Surface In BoundingBox{-e, -e, 1 - e, 1 + e, 1 + e, 1 + e};
Physical Volume("clay", 1) = {1};
Physical Volume("sand", 2) = {2};
Physical Volume("soil", 3) = {1, 2};

Mesh.MeshSizeMax = 0.25;
Mesh.MshFileVersion = 2.2;
