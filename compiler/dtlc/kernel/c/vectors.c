/* Products of matrices and of rows. Every row's length is a multiple of LANES. */

enum { LANES = 8 };

#ifdef __GNUC__
#ifndef VECTOR
#if defined(__AVX512F__)
#define VECTOR 8
#elif defined(__AVX__)
#define VECTOR 4
#else
#define VECTOR 2
#endif
#endif
typedef double Vector __attribute__((vector_size(8 * VECTOR), aligned(8), may_alias));
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 24")
#else
#define VECTOR 1
typedef double Vector;
#define INLINE static inline
#define UNROLLED
#endif

#define AT(pointer) (*(Vector *)(pointer))
#define READ(pointer) (*(const Vector *)(pointer))

/* A tile of the product must stay in the processor's registers. */
enum { TILE_ROWS = 4, TILE_VECTORS = VECTOR == 8 ? 4 : 3 };

typedef struct {
    double *at;
    size_t stride;
} Matrix;

INLINE Matrix matrix(double *at, int stride) {
    return (Matrix){at, (size_t)stride};
}

INLINE double *row(Matrix m, int i) {
    return m.at + (size_t)i * m.stride;
}

/* The part from this row and this column on. */
INLINE Matrix corner(Matrix m, int i, int column) {
    return (Matrix){row(m, i) + column, m.stride};
}

INLINE int smaller(int a, int b) {
    return a < b ? a : b;
}

INLINE int whole_lanes(int count) {
    return (count + LANES - 1) / LANES * LANES;
}

/* Short of rows, a tile does its last one again. */
INLINE void multiply_tile(Matrix out, Matrix a, Matrix b, int rows, int inner, int vectors,
                          int adds) {
    Vector sums[TILE_ROWS][TILE_VECTORS], zero = {0};
    const double *left[TILE_ROWS];
    UNROLLED for (int i = 0; i < TILE_ROWS; i++) {
        left[i] = row(a, smaller(i, rows - 1));
        UNROLLED for (int v = 0; v < vectors; v++) sums[i][v] =
            adds ? READ(row(out, smaller(i, rows - 1)) + v * VECTOR) : zero;
    }
    for (int k = 0; k < inner; k++)
        UNROLLED for (int i = 0; i < TILE_ROWS; i++) UNROLLED for (int v = 0; v < vectors; v++)
            sums[i][v] += left[i][k] * READ(row(b, k) + v * VECTOR);
    UNROLLED for (int i = 0; i < TILE_ROWS; i++) UNROLLED for (int v = 0; v < vectors; v++)
        AT(row(out, smaller(i, rows - 1)) + v * VECTOR) = sums[i][v];
}

/* out = a b, or out += a b if it `adds`. */
static void multiply(Caller *caller, Matrix out, Matrix a, Matrix b, int rows, int inner,
                     int columns, int adds) {
    caller->multiplications += (double)rows * inner * columns;
    for (int column = 0, vectors; column < columns; column += vectors * VECTOR) {
        /* A last tile of one vector would wait on its own sums. */
        int left = (columns - column) / VECTOR;
        vectors = left == TILE_VECTORS + 1 ? TILE_VECTORS - 1 : smaller(left, TILE_VECTORS);
        for (int i = 0; i < rows; i += TILE_ROWS) {
            Matrix to = corner(out, i, column), from = corner(a, i, 0), by = corner(b, 0, column);
            if (vectors == 1) multiply_tile(to, from, by, rows - i, inner, 1, adds);
            else if (vectors == 2) multiply_tile(to, from, by, rows - i, inner, 2, adds);
            else if (vectors == 3) multiply_tile(to, from, by, rows - i, inner, 3, adds);
            else multiply_tile(to, from, by, rows - i, inner, TILE_VECTORS, adds);
        }
    }
}

/* out = in × base ^ power, entry by entry. */
static void times_power(Matrix out, Matrix in, Matrix base, int power, int rows, int columns) {
    for (int i = 0; i < rows; i++)
        for (int x = 0; x < columns; x += VECTOR) {
            Vector square = READ(row(base, i) + x), product = READ(row(in, i) + x);
            for (int bits = power; bits > 1; bits >>= 1) {
                if (bits & 1) product *= square;
                square *= square;
            }
            AT(row(out, i) + x) = product * square;
        }
}

INLINE void add_scaled(double *out, double scale, const double *in, int count) {
    for (int x = 0; x < count; x += VECTOR) AT(out + x) += scale * READ(in + x);
}

INLINE void add_products(double *out, double scale, const double *a, const double *b, int count) {
    for (int x = 0; x < count; x += VECTOR) AT(out + x) += scale * READ(a + x) * READ(b + x);
}

INLINE double sum_of(const double *in, int count) {
    double lanes[VECTOR], total = 0;
    Vector sums = {0};
    for (int x = 0; x < count; x += VECTOR) sums += READ(in + x);
    memcpy(lanes, &sums, sizeof lanes);
    UNROLLED for (int lane = 0; lane < VECTOR; lane++) total += lanes[lane];
    return total;
}

INLINE double absolute_sum(const double *in, int count) {
    double lanes[LANES] = {0};
    for (int x = 0; x < count; x += LANES)
        for (int lane = 0; lane < LANES; lane++) lanes[lane] += fabs(in[x + lane]);
    return sum_of(lanes, LANES);
}
