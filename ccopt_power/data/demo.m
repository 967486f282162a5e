function mpc = demo
%DEMO  An invented nine-bus grid for trying ccopt-power.
%   Cheap hydro and coal in the north (buses 1 to 3) feed the towns of the south (5 to 9) over
%   two corridors that are too small. Dearer gas units in the south make up the rest.
%   Part of ccopt, under the MIT licence.

mpc.version = '2';
mpc.baseMVA = 100;

%  bus type  Pd  Qd  Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1   3     0   0  0  0  1  1  0  220  1  1.1  0.9;
    2   2    60  15  0  0  1  1  0  220  1  1.1  0.9;
    3   1   110  25  0  0  1  1  0  220  1  1.1  0.9;
    4   1    80  20  0  0  1  1  0  220  1  1.1  0.9;
    5   1   210  50  0  0  2  1  0  220  1  1.1  0.9;
    6   2    90  20  0  0  2  1  0  220  1  1.1  0.9;
    7   1   260  60  0  0  2  1  0  220  1  1.1  0.9;
    8   2    70  15  0  0  2  1  0  220  1  1.1  0.9;
    9   2   120  30  0  0  2  1  0  220  1  1.1  0.9;
];

%  bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1..Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf
mpc.gen = [
    1   0  0  200 -200  1  100  1  420   0   0 0 0 0 0 0   0  0   0  0  0;
    2   0  0  200 -200  1  100  1  400  80   0 0 0 0 0 0   0  0  25  0  0;
    6   0  0  150 -150  1  100  1  200  30   0 0 0 0 0 0   0  0  40  0  0;
    8   0  0  100 -100  1  100  1  220   0   0 0 0 0 0 0   0  0  60  0  0;
    9   0  0   80  -80  1  100  1  120   0   0 0 0 0 0 0   0  0   0  0  0;
];

%  from to  r     x    b rateA rateB rateC tap shift status angmin angmax
mpc.branch = [
    1   2  0.005  0.05  0  250  250  250  0  0  1  -360  360;
    1   3  0.006  0.06  0  360  360  360  0  0  1  -360  360;
    2   4  0.006  0.06  0  380  380  380  0  0  1  -360  360;
    3   4  0.008  0.08  0  150  150  150  0  0  1  -360  360;
    3   5  0.012  0.12  0  240  240  240  0  0  1  -360  360;
    4   7  0.011  0.11  0  265  265  265  0  0  1  -360  360;
    5   6  0.005  0.05  0  150  150  150  0  0  1  -360  360;
    5   7  0.009  0.09  0  120  120  120  0  0  1  -360  360;
    6   9  0.008  0.08  0  105  105  105  0  0  1  -360  360;
    7   8  0.004  0.04  0  160  160  160  0  0  1  -360  360;
    8   9  0.007  0.07  0  110  110  110  0  0  1  -360  360;
];

%  model startup shutdown n  c2 c1 c0
mpc.gencost = [
    2  0  0  3  0.002   8    0;
    2  0  0  3  0.006  19  300;
    2  0  0  3  0.015  34  200;
    2  0  0  3  0.030  48  120;
    2  0  0  3  0.060  75   60;
];

mpc.genfuel = {'hydro'; 'coal'; 'gas'; 'gas'; 'gas'};

mpc.bus_name = {
    'North Dam'; 'Colliery'; 'Highland'; 'Midway'; 'West Town';
    'Harbour'; 'Capital'; 'Works'; 'Cape';
};
