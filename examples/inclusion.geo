// A droplet of radius 10 in a gel cylinder, in micrometres: the quarter x ≥ 0, y ≥ 0 of a section.
// Only the gel is meshed.
R = 10; W = 100;
Point(1) = {0, 0, 0}; Point(2) = {R, 0, 0, R/8}; Point(3) = {0, R, 0, R/8};
Point(4) = {W, 0, 0, W/4}; Point(5) = {W, W, 0, W/4}; Point(6) = {0, W, 0, W/4};
Circle(1) = {3, 1, 2}; Line(2) = {2, 4}; Line(3) = {4, 5}; Line(4) = {5, 6}; Line(5) = {6, 3};
Curve Loop(1) = {1, 2, 3, 4, 5}; Plane Surface(1) = {1};
Physical Surface("gel") = {1};
Physical Curve("wall") = {1};
Physical Curve("equator") = {2};
Physical Curve("top") = {4};
