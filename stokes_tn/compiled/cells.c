/* Cell matrices of SIZE unknowns in DIM dimensions. The first EXTERIOR unknowns are ordered
   [facet][direction][mode], with MODES polynomials on a facet. */

#include <stdint.h>
#include <string.h>

enum { FACETS = DIM + 1, BLOCK = DIM * MODES, EXTERIOR = FACETS * BLOCK, VECTORS = (DIM + 2) * DIM };

/* A weighted sum of fixed matrices, plus the vector Laplacian. Unknown j < `velocities` is the
   scalar unknown scalar_of[j] times the vector vector_of[j], so an entry of the Laplacian is a
   scalar entry times a dot product. */
void combine(int64_t count, int64_t terms, const double *weights, const double fixed[][SIZE * SIZE],
             int64_t velocities, int64_t scalars, const int32_t *scalar_of, const int32_t *vector_of,
             const double *scalar_matrices, const double vectors[][VECTORS][DIM],
             double matrices[][SIZE][SIZE])
{
  for (int64_t n = 0; n < count; n++) {
    double *flat = (double *)matrices[n];
    for (int t = 0; t < terms; t++)
      for (int i = 0; i < SIZE * SIZE; i++)
        flat[i] = (t ? flat[i] : 0) + weights[n * terms + t] * fixed[t][i];

    double entries[SIZE][SIZE], components[DIM][SIZE];
    for (int j = 0; j < velocities; j++) {
      for (int s = 0; s < scalars; s++)
        entries[s][j] = scalar_matrices[(n * scalars + s) * scalars + scalar_of[j]];
      for (int x = 0; x < DIM; x++)
        components[x][j] = vectors[n][vector_of[j]][x];
    }
    for (int i = 0; i < velocities; i++)
      for (int j = 0; j < velocities; j++) {
        double dot = 0;
        for (int x = 0; x < DIM; x++)
          dot += components[x][i] * components[x][j];
        matrices[n][i][j] += entries[scalar_of[i]][j] * dot;
      }
  }
}

/* Add (G, H^T) to the matrices of `combine`. products[y][s][x][t] is that of the derivative of the
   scalar unknown s along y with the derivative of t along x. */
void add_transposed(int64_t count, int64_t velocities, int64_t scalars, const int32_t *scalar_of,
                    const int32_t *vector_of, const double products[][DIM][scalars][DIM][scalars],
                    const double vectors[][VECTORS][DIM], double matrices[][SIZE][SIZE])
{
  for (int64_t n = 0; n < count; n++)
    for (int i = 0; i < velocities; i++) {
      double along_i[DIM][SIZE]; /* with t differentiated along the vector of unknown i */
      for (int y = 0; y < DIM; y++)
        for (int t = 0; t < scalars; t++) {
          double sum = 0;
          for (int x = 0; x < DIM; x++)
            sum += vectors[n][vector_of[i]][x] * products[n][y][scalar_of[i]][x][t];
          along_i[y][t] = sum;
        }
      for (int j = 0; j < velocities; j++)
        for (int y = 0; y < DIM; y++)
          matrices[n][i][j] += vectors[n][vector_of[j]][y] * along_i[y][scalar_of[j]];
    }
}

/* out = (T^T in)^T on the exterior unknowns, where T is mix (x) reorder on each facet. */
static void transform_rows(const double mix[FACETS][DIM][DIM], const double *reorder[FACETS],
                           const double *in, int stride, double out[EXTERIOR][EXTERIOR])
{
  for (int f = 0; f < FACETS; f++) {
    double reordered[DIM][MODES][EXTERIOR];
    for (int c = 0; c < DIM; c++)
      for (int m = 0; m < MODES; m++)
        for (int j = 0; j < EXTERIOR; j++) {
          double sum = 0;
          for (int i = 0; i < MODES; i++)
            sum += reorder[f][i * MODES + m] * in[(f * BLOCK + c * MODES + i) * stride + j];
          reordered[c][m][j] = sum;
        }
    for (int e = 0; e < DIM; e++)
      for (int m = 0; m < MODES; m++)
        for (int j = 0; j < EXTERIOR; j++) {
          double sum = 0;
          for (int c = 0; c < DIM; c++)
            sum += mix[f][c][e] * reordered[c][m][j];
          out[j][f * BLOCK + e * MODES + m] = sum;
        }
  }
}

/* T^T A T for the exterior block A of each matrix: from the cell's unknowns to the global ones. */
void orient(int64_t count, const double mix[][FACETS][DIM][DIM], const int32_t orders[][FACETS],
            const double reorderings[][MODES * MODES], const double matrices[][SIZE][SIZE],
            double oriented[][EXTERIOR][EXTERIOR])
{
  for (int64_t n = 0; n < count; n++) {
    const double *reorder[FACETS];
    double half[EXTERIOR][EXTERIOR];
    for (int f = 0; f < FACETS; f++)
      reorder[f] = reorderings[orders[n][f]];
    transform_rows(mix[n], reorder, matrices[n][0], SIZE, half);
    transform_rows(mix[n], reorder, half[0], EXTERIOR, oriented[n]);
  }
}

/* Each cell's exterior unknowns T x. */
void to_cells(int64_t count, const int32_t facets[][FACETS], const double mix[][FACETS][DIM][DIM],
              const int32_t orders[][FACETS], const double reorderings[][MODES][MODES],
              const double global[][DIM][MODES], double local[][FACETS][DIM][MODES])
{
  for (int64_t n = 0; n < count; n++)
    for (int f = 0; f < FACETS; f++) {
      memset(local[n][f], 0, sizeof local[n][f]);
      for (int e = 0; e < DIM; e++)
        for (int i = 0; i < MODES; i++) {
          double sum = 0;
          for (int m = 0; m < MODES; m++)
            sum += reorderings[orders[n][f]][i][m] * global[facets[n][f]][e][m];
          for (int c = 0; c < DIM; c++)
            local[n][f][c][i] += mix[n][f][c][e] * sum;
        }
    }
}

/* Add T^T times each cell's exterior load to the global vector. */
void from_cells(int64_t count, const int32_t facets[][FACETS], const double mix[][FACETS][DIM][DIM],
                const int32_t orders[][FACETS], const double reorderings[][MODES][MODES],
                const double local[][FACETS][DIM][MODES], double global[][DIM][MODES])
{
  for (int64_t n = 0; n < count; n++)
    for (int f = 0; f < FACETS; f++)
      for (int e = 0; e < DIM; e++)
        for (int i = 0; i < MODES; i++) {
          double sum = 0;
          for (int c = 0; c < DIM; c++)
            sum += mix[n][f][c][e] * local[n][f][c][i];
          for (int m = 0; m < MODES; m++)
            global[facets[n][f]][e][m] += reorderings[orders[n][f]][i][m] * sum;
        }
}
