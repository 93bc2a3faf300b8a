// Half a period of ridges, h high and 2 wide, on a layer 4 deep.
h = 1;
Point(1) = {0, 0, 0, 0.6}; Point(2) = {3, 0, 0, 0.6}; Point(3) = {3, 4, 0, 0.3};
Point(4) = {1, 4, 0, 0.12}; Point(5) = {1, 4 + h, 0, 0.12}; Point(6) = {0, 4 + h, 0, 0.2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4};
Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
Physical Surface("gel") = {1};
Physical Curve("free") = {3, 4, 5};
