/* The kernel for x86 processors with AVX2. */

#include <math.h>

#if defined(__GNUC__) && defined(__x86_64__)
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif
#define VECTOR 4
#define KERNEL dtlc_avx2
#include "kernel.h"
#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
