// An L-shaped office floor, in metres. To mesh it:  gmsh -2 slab.geo -o slab.msh
// The mesh may be coarse: the solver refines it where that is needed.
size = 1.6;

// The outline, with a re-entrant corner at (12, 7).
Point(1) = {0, 0, 0, size};
Point(2) = {19.5, 0, 0, size};
Point(3) = {19.5, 7, 0, size};
Point(4) = {12, 7, 0, size};
Point(5) = {12, 13, 0, size};
Point(6) = {0, 13, 0, size};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};

// The stairwell. It has walls on three sides, and the stair arrives on the fourth.
Point(7) = {4.5, 6, 0, size};
Point(8) = {7.5, 6, 0, size};
Point(9) = {7.5, 10, 0, size};
Point(10) = {4.5, 10, 0, size};
For i In {7:10}
  Line(i) = {i, (i - 6) % 4 + 7};
EndFor
Curve Loop(2) = {7:10};
Plane Surface(1) = {1, 2};

// Columns, set back from the glazed fronts.
Point(11) = {6, 1, 0, size};
Point(12) = {12, 1, 0, size};
Point(13) = {18, 1, 0, size};
Point(14) = {18, 6, 0, size};
Point(15) = {12, 6, 0, size};
Point{11:15} In Surface{1};

Physical Surface("slab") = {1};
Physical Curve("outer walls") = {5, 6};
Physical Curve("glazed fronts") = {1:4};
Physical Curve("core walls") = {8, 9, 10};
Physical Curve("stair") = {7};
Physical Point("columns") = {11:15};
