// One roll of a periodic four-roll mill: a square between four mirror planes.
// Remake the mesh with: gmsh -2 melt-mill.geo

side = 32;
Point(1) = {0, 0, 0};
Point(2) = {side, 0, 0};
Point(3) = {side, side, 0};
Point(4) = {0, side, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4};
Plane Surface(1) = {1};
Transfinite Curve{1, 2, 3, 4} = 9 Using Bump 0.4;
Transfinite Surface{1};
Recombine Surface{1};
Physical Curve("mirrors") = {1, 2, 3, 4};
Physical Surface("fluid") = {1};
