/* The most multiply-adds that one core makes in a second, with nothing to load or store. */

#include <stdio.h>
#include <time.h>

#ifdef __AVX512F__
enum { WIDTH = 8 };
#elif defined(__AVX__)
enum { WIDTH = 4 };
#else
enum { WIDTH = 2 };
#endif
/* Enough independent sums to hide the latency, and few enough to stay in registers. */
enum { SUMS = 12, STEPS = 20000000 };
typedef double Vector __attribute__((vector_size(8 * WIDTH)));

int main(void) {
    volatile double half = 0.5;
    double best = 0;
    for (int run = 0; run < 9; run++) {
        Vector factor = (Vector){0} + half, sums[SUMS];
        for (int i = 0; i < SUMS; i++) sums[i] = factor + (double)i;
        clock_t start = clock();
        for (int step = 0; step < STEPS; step++)
            for (int i = 0; i < SUMS; i++) sums[i] = sums[i] * factor + factor;
        double rate = (double)STEPS * SUMS * WIDTH * CLOCKS_PER_SEC / (double)(clock() - start);
        best = rate > best ? rate : best;
        for (int i = 1; i < SUMS; i++) sums[0] += sums[i];
        for (int lane = 0; lane < WIDTH; lane++) half = sums[0][lane] / (2 * SUMS);
    }
    printf("%g\n", best);
}
