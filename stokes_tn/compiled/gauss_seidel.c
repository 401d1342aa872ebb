/* Block Gauss-Seidel on a matrix that is stored as in facet_matrix.c. */

#include <stdint.h>
#include <string.h>

enum { FACETS = DIM + 1, NEIGHBOURS = 2 * DIM, PAIRS = FACETS * DIM / 2 };
enum { STORED = PAIRS * BLOCK * BLOCK }; /* WIDTH has room for a facet and its neighbours */

static inline int row_length(int f) { return (DIM - f) * BLOCK; }

static inline int row_start(int f, int i)
{
  return (PAIRS - (DIM - f) * (FACETS - f) / 2) * BLOCK * BLOCK + i * row_length(f);
}

/* A facet's panel takes its residual r to the correction e = D^-1 r, followed by what e takes
   from the residual of each neighbour. A facet is the pairs[side] = cell * FACETS + f of its one
   or two cells, or -1. */
void make_panels(int64_t count, const int32_t pairs[][2], const double inverses[][BLOCK][BLOCK],
                 const double upper[][STORED], const double lower[][STORED],
                 float panels[][BLOCK][WIDTH])
{
  for (int64_t n = 0; n < count; n++) {
    double column[BLOCK][WIDTH] = {0}; /* transposed, like the panel */
    for (int j = 0; j < BLOCK; j++)
      column[j][j] = 1;
    for (int side = 0; side < 2 && pairs[n][side] >= 0; side++) {
      const int cell = pairs[n][side] / FACETS, f = pairs[n][side] % FACETS;
      const int first = (1 + side * DIM) * BLOCK;
      for (int j = 0; j < BLOCK; j++) {
        for (int g = 0; g < f; g++)
          for (int i = 0; i < BLOCK; i++)
            column[j][first + g * BLOCK + i] = -upper[cell][row_start(g, i) + (f - g - 1) * BLOCK + j];
        for (int i = 0; i < row_length(f); i++)
          column[j][first + f * BLOCK + i] = -lower[cell][row_start(f, j) + i];
      }
    }
    for (int r = 0; r < BLOCK; r++)
      for (int i = 0; i < WIDTH; i++) {
        double sum = 0;
        for (int j = 0; j < BLOCK; j++)
          sum += inverses[n][j][r] * column[j][i];
        panels[n][r][i] = sum;
      }
  }
}

/* Block Gauss-Seidel over the listed facets, keeping the residual up to date. Each facet takes,
   and clears, its row of `source`. */
void relax(int64_t count, const int32_t *order, const int32_t neighbours[][NEIGHBOURS],
           const float panels[][BLOCK][WIDTH], float source[][BLOCK], float residual[][BLOCK],
           float solution[][BLOCK])
{
  for (int64_t n = 0; n < count; n++) {
    const int32_t facet = order[n];
    float taken[BLOCK], change[WIDTH] = {0};
    memcpy(taken, source[facet], sizeof taken);
    memset(source[facet], 0, sizeof taken);
    for (int j = 0; j < BLOCK; j++)
      for (int i = 0; i < WIDTH; i++)
        change[i] += panels[facet][j][i] * taken[j];
    for (int i = 0; i < BLOCK; i++)
      solution[facet][i] += change[i];
    for (int g = 0; g < NEIGHBOURS; g++)
      for (int i = 0; i < BLOCK; i++)
        residual[neighbours[facet][g]][i] += change[(1 + g) * BLOCK + i];
  }
}
