/* The loop that runs an FFCx kernel over cells. */

#include <stdint.h>

typedef void kernel(double *tensor, const double *coefficients, const double *constants,
                    const double *coordinates, const int *facet, const uint8_t *permutation,
                    void *custom_data);

/* Each array holds one row per cell, of the size given before it. Facets keep the cell's own
   orientation. */
void run(int64_t address, int64_t count, const int32_t *facets, const double *constants,
         int64_t coefficients_size, const double *coefficients, int64_t coordinates_size,
         const double *coordinates, int64_t tensor_size, double *tensors)
{
  const uint8_t unpermuted[2] = {0, 0};
  for (int64_t n = 0; n < count; n++) {
    const int facet[2] = {facets[n], 0};
    ((kernel *)address)(tensors + n * tensor_size, coefficients + n * coefficients_size, constants,
                        coordinates + n * coordinates_size, facet, unpermuted, 0);
  }
}
