/* The local systems of the velocity recovery on affine cells, each with SIZE
   unknowns. Every array ends in the cell axis, so that the loops over cells vectorise. */

#include <stdint.h>

#define CELLS for (int64_t n = 0; n < count; n++)

/* Row i of a symmetric matrix that is stored by its upper triangle, row after row. */
static inline int row(int i) { return i * SIZE - i * (i + 1) / 2; }

/* Solve positive definite systems by L D L^T. The loads become the solutions, and the matrices
   are destroyed. */
void solve_definite(int64_t count, double matrices[restrict][count], double loads[restrict][count])
{
  for (int p = 0; p < SIZE; p++)
    for (int i = p + 1; i < SIZE; i++) {
      double factor[count];
      CELLS factor[n] = matrices[row(p) + i][n] / matrices[row(p) + p][n];
      for (int j = i; j < SIZE; j++) {
        double *restrict target = matrices[row(i) + j];
        const double *restrict source = matrices[row(p) + j];
        CELLS target[n] -= factor[n] * source[n];
      }
      CELLS loads[i][n] -= factor[n] * loads[p][n];
    }
  for (int p = SIZE - 1; p >= 0; p--) {
    for (int j = p + 1; j < SIZE; j++)
      CELLS loads[p][n] -= matrices[row(p) + j][n] * loads[j][n];
    CELLS loads[p][n] /= matrices[row(p) + p][n];
  }
}
