// The upper half of a cylinder of radius 1, centred between walls at y = ±2.
// Remake the mesh with: gmsh -2 confined-cylinder.geo

DefineConstant[ fineness = 1 ];  // divides every cell size
near = 0.22 / fineness;
far = 3 / fineness;

Point(1) = {0, 0, 0, near};
Point(2) = {-20, 0, 0, far};
Point(3) = {-1, 0, 0, 1.3 * near};
Point(4) = {0, 1, 0, 0.8 * near};
Point(5) = {1, 0, 0, near};
Point(6) = {3, 0, 0, 2.5 * near};
Point(7) = {20, 0, 0, far};
Point(8) = {20, 2, 0, far};
Point(9) = {0, 2, 0, 1.5 * near};
Point(10) = {-20, 2, 0, far};

Line(1) = {2, 3};
Circle(2) = {3, 1, 4};
Circle(3) = {4, 1, 5};
Line(4) = {5, 6};
Line(5) = {6, 7};
Line(6) = {7, 8};
Line(7) = {8, 9};
Line(8) = {9, 10};
Line(9) = {10, 2};
Curve Loop(1) = {1:9};
Plane Surface(1) = {1};

Physical Curve("inlet") = {9};
Physical Curve("outlet") = {6};
Physical Curve("wall") = {7, 8};
Physical Curve("cylinder") = {2, 3};
Physical Curve("middle") = {1, 4, 5};
Physical Surface("fluid") = {1};

Mesh.ElementOrder = 2;  // curved cells follow the cylinder
