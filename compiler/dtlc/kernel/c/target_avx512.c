/* The kernel for x86 processors with AVX-512. */

#include <math.h>

#if defined(__GNUC__) && defined(__x86_64__)
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,fma,prefer-vector-width=512")
#endif
#define VECTOR 8
#define KERNEL dtlc_avx512
#include "kernel.h"
#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
