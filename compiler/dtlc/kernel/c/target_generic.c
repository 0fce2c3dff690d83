/* The kernel for any processor. */

#define KERNEL dtlc_generic
#include "kernel.h"
