// A droplet of radius 10 in a gel cylinder, in micrometres: the quarter x ≥ 0, y ≥ 0 of a section.
R = 10; W = 100;
Point(1) = {0, 0, 0, R/4}; Point(2) = {R, 0, 0, R/8}; Point(3) = {0, R, 0, R/8};
Point(4) = {W, 0, 0, W/4}; Point(5) = {W, W, 0, W/4}; Point(6) = {0, W, 0, W/4};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
Line(4) = {2, 4}; Line(5) = {4, 5}; Line(6) = {5, 6}; Line(7) = {6, 3};
Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1};
Curve Loop(2) = {4, 5, 6, 7, -2}; Plane Surface(2) = {2};
Physical Surface("droplet") = {1};
Physical Surface("gel") = {2};
Physical Curve("interface") = {2};
Physical Curve("equator") = {1, 4};
Physical Curve("top") = {6};
