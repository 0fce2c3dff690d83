/* The builds of the kernel, among which the extension chooses when it is loaded. */

#include "plan.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define HAS_X86_TARGETS
#endif

typedef struct {
    Status (*walk)(Caller *, const Plan *, const Look *, int, double, double *);
    Status (*power)(Caller *, const Plan *, const Trial *, double *);
} Kernel;

extern const Kernel dtlc_generic, dtlc_avx2, dtlc_avx512;
