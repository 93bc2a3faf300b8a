/* This file redirects three BLAS routines in which MUMPS spends its time to faster OpenBLAS ones.
   As in Fortran, arguments go by reference and matrices are stored by column. See blas.py. */

#define _GNU_SOURCE
#include <ctype.h>
#include <dlfcn.h>
#include <stddef.h>

typedef const char *Flag;
typedef const int *Count;
typedef const double *Input;

typedef void Gemm(Flag, Flag, Count, Count, Count, Input, Input, Count, Input, Count, Input,
                  double *, Count);
typedef void Trsm(Flag, Flag, Flag, Flag, Count, Count, Input, Input, Count, double *, Count);
void dgemv_(Flag, Count, Count, Input, Input, Count, Input, Count, Input, double *, Count);
void dtrsv_(Flag, Flag, Flag, Count, Input, Count, double *, Count);

/* Triangles up to this size are computed as squares, which wastes less than more calls would. */
enum { TILE = 32 };
/* With fewer entries than this, the matrix routines have the lower overhead. */
enum { FEW_ENTRIES = 256 };

static const int ONE = 1;
static const double ZERO = 0;
/* These point to the original routines of OpenBLAS. */
static Gemm *base_gemm;
static Trsm *base_trsm;

__attribute__((constructor)) static void find_original_routines(void) {
  base_gemm = (Gemm *)dlsym(RTLD_NEXT, "dgemm_");
  base_trsm = (Trsm *)dlsym(RTLD_NEXT, "dtrsm_");
}

static int is(Flag flag, char letter) { return toupper(*flag) == letter; }

/* Compute one triangle of C = alpha op(A) op(B) + beta C, as two smaller ones and a rectangle. */
void dgemmt_(Flag triangle, Flag op_a, Flag op_b, Count n, Count k, Input alpha, Input a, Count lda,
             Input b, Count ldb, Input beta, double *c, Count ldc) {
  const int upper = is(triangle, 'U');
  const size_t column_of_c = *ldc;
  if (*n <= 0) return;
  if (*n <= TILE) {
    double square[TILE * TILE];
    base_gemm(op_a, op_b, n, n, k, alpha, a, lda, b, ldb, &ZERO, square, n);
    for (int j = 0; j < *n; j++)
      for (int i = upper ? 0 : j; i < (upper ? j + 1 : *n); i++) {
        double *entry = c + i + j * column_of_c;
        *entry = square[i + j * *n] + (*beta == 0 ? 0 : *beta * *entry);
      }
    return;
  }
  const int first = (*n / TILE + 1) / 2 * TILE, rest = *n - first;
  Input rest_of_a = a + (size_t)first * (is(op_a, 'N') ? 1 : *lda);
  Input rest_of_b = b + (size_t)first * (is(op_b, 'N') ? *ldb : 1);
  double *right = c + first * column_of_c;
  dgemmt_(triangle, op_a, op_b, &first, k, alpha, a, lda, b, ldb, beta, c, ldc);
  if (upper)
    base_gemm(op_a, op_b, &first, &rest, k, alpha, a, lda, rest_of_b, ldb, beta, right, ldc);
  else
    base_gemm(op_a, op_b, &rest, &first, k, alpha, rest_of_a, lda, b, ldb, beta, c + first, ldc);
  dgemmt_(triangle, op_a, op_b, &rest, k, alpha, rest_of_a, lda, rest_of_b, ldb, beta,
          right + first, ldc);
}

/* Multiply by a single column with dgemv, which avoids the copying that dgemm does. */
void dgemm_(Flag op_a, Flag op_b, Count m, Count n, Count k, Input alpha, Input a, Count lda,
            Input b, Count ldb, Input beta, double *c, Count ldc) {
  if (*n != 1 || !is(op_b, 'N') || (long)*m * *k < FEW_ENTRIES)
    base_gemm(op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
  else if (is(op_a, 'N'))
    dgemv_(op_a, m, k, alpha, a, lda, b, &ONE, beta, c, &ONE);
  else
    dgemv_(op_a, k, m, alpha, a, lda, b, &ONE, beta, c, &ONE);
}

/* Solve a triangular system for a single column with dtrsv, which avoids copying too. */
void dtrsm_(Flag side, Flag triangle, Flag op_a, Flag diagonal, Count m, Count n, Input alpha,
            Input a, Count lda, double *b, Count ldb) {
  if (*n == 1 && is(side, 'L') && *alpha == 1)
    dtrsv_(triangle, op_a, diagonal, m, a, lda, b, &ONE);
  else
    base_trsm(side, triangle, op_a, diagonal, m, n, alpha, a, lda, b, ldb);
}
