/* Dense algebra on batches of small matrices of SIZE x SIZE. */

#include <stdint.h>
#include <string.h>

/* Gauss-Jordan elimination of the unknowns from `first` on, in place and without pivoting:

       [A B]  ->  [A - B D^-1 C   -B D^-1]
       [C D]      [D^-1 C           D^-1 ]                                                     */
void eliminate(int64_t count, int64_t first, double matrices[][SIZE][SIZE])
{
  for (int64_t n = 0; n < count; n++) {
    double (*a)[SIZE] = matrices[n], row[SIZE];
    for (int p = first; p < SIZE; p++) { /* the lower rows, pivot by pivot */
      const double inverse = 1 / a[p][p];
      for (int j = 0; j < SIZE; j++)
        row[j] = a[p][j] * inverse;
      for (int i = first; i < SIZE; i++) {
        const double factor = a[i][p];
        if (factor == 0)
          continue;
        for (int j = 0; j < SIZE; j++)
          a[i][j] -= factor * row[j];
        a[i][p] = -factor * inverse;
      }
      memcpy(a[p], row, sizeof row);
      a[p][p] = inverse;
    }
    for (int i = 0; i < first; i++) { /* the upper rows, each in one product with the lower ones */
      double sums[SIZE] = {0};
      for (int p = first; p < SIZE; p++)
        if (a[i][p] != 0)
          for (int j = 0; j < SIZE; j++)
            sums[j] -= a[i][p] * a[p][j];
      memset(a[i] + first, 0, (SIZE - first) * sizeof(double));
      for (int j = 0; j < SIZE; j++)
        a[i][j] += sums[j];
    }
  }
}
