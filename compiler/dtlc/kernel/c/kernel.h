/* The whole kernel, as one unit, so that its small functions are inlined. A generated C program
 * holds the same files in the same order. Each file that includes this builds it for one set of
 * instructions, and names the result KERNEL. */

#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "targets.h"

#include "vectors.c"
#include "special.c"
#include "memory.c"
#include "resolution.c"
#include "lattice.c"
#include "nodes.c"
#include "finishing.c"
#include "children.c"
#include "skeleton.c"
#include "walk.c"
#include "power.c"

const Kernel KERNEL = {walk_plan, power_of};
