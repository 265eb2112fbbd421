/* The left factors of a sum of matrix products: entry (i, l) of matrix s lies at start[s * step + i * row + l * column]. */
#pragma once
#include <stddef.h>

typedef struct {
    const void* start;
    ptrdiff_t row, column, step;
    int count;
} Factors;
