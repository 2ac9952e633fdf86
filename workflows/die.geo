// A quarter of an extrusion die, in millimetres: a round barrel, a taper, and a rectangular land.
// Remake the mesh with: gmsh -3 die.geo && gzip -9nf die.msh

DefineConstant[ fineness = 1 ];  // divides every cell size
radius = 8;
half_gap = 1;
half_width = 6;
barrel = 10;  // the three lengths along x; the land begins at x = 0
taper = 12;
land = 20;
coarse = 2.4 / fineness;
fine = 0.48 / fineness;

Point(1) = {-taper, 0, 0, coarse};
Point(2) = {-taper, radius, 0, coarse};
Point(3) = {-taper, radius / Sqrt(2), radius / Sqrt(2), coarse};
Point(4) = {-taper, 0, radius, coarse};
Point(5) = {0, 0, 0, fine};
Point(6) = {0, half_gap, 0, fine};
Point(7) = {0, half_gap, half_width, fine};
Point(8) = {0, 0, half_width, fine};

Line(1) = {1, 2};
Circle(2) = {2, 1, 3};
Circle(3) = {3, 1, 4};
Line(4) = {4, 1};
For i In {1:4}
  Line(4 + i) = {4 + i, 5 + i % 4};
  Line(8 + i) = {i, 4 + i};
EndFor
For i In {1:4}
  Curve Loop(i) = {i, 9 + i % 4, -(4 + i), -(8 + i)};
  Surface(i) = {i};
EndFor
Curve Loop(5) = {1:4};
Plane Surface(5) = {5};
Curve Loop(6) = {5:8};
Plane Surface(6) = {6};
Surface Loop(1) = {1:6};
Volume(1) = {1};

// The taper has tetrahedra. The barrel and the land are prisms, which lengthen along the land.
layers = Ceil(9 * fineness);
For i In {1:layers}
  ones[i - 1] = 1;
  heights[i - 1] = (i / layers)^1.8;
EndFor
up[] = Extrude {-barrel, 0, 0} { Surface{5}; Layers{Ceil(3 * fineness)}; Recombine; };
down[] = Extrude {land, 0, 0} { Surface{6}; Layers{ones[], heights[]}; Recombine; };

Physical Surface("inlet") = {up[0]};
Physical Surface("outlet") = {down[0]};
Physical Surface("barrel") = {up[3], up[4]};
Physical Surface("taper") = {2, 3};
Physical Surface("land") = {down[3], down[4]};
Physical Surface("symmetry") = {1, 4, up[2], up[5], down[2], down[5]};
Physical Volume("melt") = {1, up[1], down[1]};

Mesh.ElementOrder = 2;  // curved cells follow the barrel and the taper
