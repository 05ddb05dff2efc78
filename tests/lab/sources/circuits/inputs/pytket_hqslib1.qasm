OPENQASM 2.0;
include "hqslib1.inc";

qreg q[3];
ry(0.2*pi) q[0];
rx(0.3*pi) q[1];
h q[2];
U1q(0.3*pi,0.7*pi) q[0];
ZZ q[0],q[1];
RZZ(0.3*pi) q[1],q[2];
Rxxyyzz(0.1*pi,0.2*pi,0.35*pi) q[2],q[0];
rz(0.4*pi) q[1];
cx q[1],q[0];
U1q(0.6*pi,0.1*pi) q[2];
