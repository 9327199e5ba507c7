// A quarter of a pipe with radii 1 and 2 and length 1, in second-order hexahedra.
//   gmsh -3 quarter_pipe.geo -o quarter_pipe.inp
//   gmsh -3 quarter_pipe.geo -o quarter_pipe.med
Point(1) = {1, 0, 0};
wall[] = Extrude{1, 0, 0}{Point{1}; Layers{2};};
section[] = Extrude{0, 0, 1}{Curve{wall[1]}; Layers{2}; Recombine;};
pipe[] = Extrude{{0, 0, 1}, {0, 0, 0}, Pi / 2}{Surface{section[1]}; Layers{4}; Recombine;};

Physical Surface("outer", 1) = {pipe[3]};
Physical Surface("inner", 2) = {pipe[5]};
Physical Volume("pipe", 1) = {pipe[1]};

Mesh.ElementOrder = 2;
