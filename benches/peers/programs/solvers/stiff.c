/* The rates and the Jacobians of the stiff problems. A Jacobian starts as zeros. */

#define FUNCTION(name) int name(double time, const double *y, double *out, const void *data)
#define J(row, column) out[(column) * SIZE + (row)]

FUNCTION(robertson_rates) {
  double decay = 0.04 * y[0], recovery = 1e4 * y[1] * y[2], pairing = 3e7 * y[1] * y[1];
  out[0] = recovery - decay;
  out[1] = decay - recovery - pairing;
  out[2] = pairing;
  return 0;
}

FUNCTION(robertson_jacobian) {
  enum { SIZE = 3 };
  J(0, 0) = -0.04, J(0, 1) = 1e4 * y[2], J(0, 2) = 1e4 * y[1];
  J(1, 0) = 0.04, J(1, 1) = -1e4 * y[2] - 6e7 * y[1], J(1, 2) = -1e4 * y[1];
  J(2, 1) = 6e7 * y[1];
  return 0;
}

FUNCTION(hires_rates) {
  double binding = 280 * y[5] * y[7];
  out[0] = -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007;
  out[1] = 1.71 * y[0] - 8.75 * y[1];
  out[2] = -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4];
  out[3] = 8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3];
  out[4] = -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6];
  out[5] = -binding + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6];
  out[6] = binding - 1.81 * y[6];
  out[7] = -out[6];
  return 0;
}

FUNCTION(hires_jacobian) {
  enum { SIZE = 8 };
  J(0, 0) = -1.71, J(0, 1) = 0.43, J(0, 2) = 8.32;
  J(1, 0) = 1.71, J(1, 1) = -8.75;
  J(2, 2) = -10.03, J(2, 3) = 0.43, J(2, 4) = 0.035;
  J(3, 1) = 8.32, J(3, 2) = 1.71, J(3, 3) = -1.12;
  J(4, 4) = -1.745, J(4, 5) = 0.43, J(4, 6) = 0.43;
  J(5, 3) = 0.69, J(5, 4) = 1.71, J(5, 5) = -280 * y[7] - 0.43, J(5, 6) = 0.69, J(5, 7) = -280 * y[5];
  J(6, 5) = 280 * y[7], J(6, 6) = -1.81, J(6, 7) = 280 * y[5];
  J(7, 5) = -280 * y[7], J(7, 6) = 1.81, J(7, 7) = -280 * y[5];
  return 0;
}

FUNCTION(oregonator_rates) {
  out[0] = 77.27 * (y[1] + y[0] * (1 - 8.375e-6 * y[0] - y[1]));
  out[1] = (y[2] - (1 + y[0]) * y[1]) / 77.27;
  out[2] = 0.161 * (y[0] - y[2]);
  return 0;
}

FUNCTION(oregonator_jacobian) {
  enum { SIZE = 3 };
  J(0, 0) = 77.27 * (1 - 2 * 8.375e-6 * y[0] - y[1]), J(0, 1) = 77.27 * (1 - y[0]);
  J(1, 0) = -y[1] / 77.27, J(1, 1) = -(1 + y[0]) / 77.27, J(1, 2) = 1 / 77.27;
  J(2, 0) = 0.161, J(2, 2) = -0.161;
  return 0;
}

FUNCTION(van_der_pol_rates) {
  out[0] = y[1];
  out[1] = 1000 * (1 - y[0] * y[0]) * y[1] - y[0];
  return 0;
}

FUNCTION(van_der_pol_jacobian) {
  enum { SIZE = 2 };
  J(0, 1) = 1;
  J(1, 0) = -2000 * y[0] * y[1] - 1, J(1, 1) = 1000 * (1 - y[0] * y[0]);
  return 0;
}
