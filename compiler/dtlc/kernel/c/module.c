/* The Python extension. A walk runs without the interpreter's lock, and stops for Ctrl-C. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "targets.h"

#include "reading.c"

#ifdef HAS_X86_TARGETS
#include <xmmintrin.h>
#endif

static const char BOUND[] = "dtlc.kernel.plan";
static const Kernel *kernel = &dtlc_generic;

typedef struct {
    Caller caller;
    PyThreadState *thread;
    PyObject *stop; /* A list that is no longer empty when another thread wants it to end. */
    unsigned flags;
} Unlocked;

/* Subnormal numbers are slow on x86, and no probability needs them. */
static void unlock(Unlocked *own) {
    own->thread = PyEval_SaveThread();
#ifdef HAS_X86_TARGETS
    own->flags = _mm_getcsr();
    _mm_setcsr(own->flags | 0x8040);
#endif
}

static void lock(Unlocked *own) {
#ifdef HAS_X86_TARGETS
    _mm_setcsr(own->flags);
#endif
    PyEval_RestoreThread(own->thread);
}

static int interrupted(Caller *caller) {
    Unlocked *own = (Unlocked *)caller;
    lock(own);
    int is_over = PyErr_CheckSignals() < 0 || (own->stop && PyList_GET_SIZE(own->stop));
    unlock(own);
    return is_over;
}

/* None leaves the work to NumPy, which also has the words for what is wrong with it. */
static PyObject *failure(Status status) {
    if (status == OUT_OF_MEMORY) return PyErr_NoMemory();
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

/* How many numbers a sequence gave, or -1 if it is not `most` or fewer numbers. */
static int read_numbers(PyObject *values, double *out, int most) {
    Py_ssize_t count = PySequence_Check(values) ? PySequence_Size(values) : -1;
    for (Py_ssize_t i = 0; i < count && count <= most; i++) {
        PyObject *item = PySequence_GetItem(values, i);
        if (item && !PySequence_Check(item)) out[i] = PyFloat_AsDouble(item);
        if (!item || PySequence_Check(item) || PyErr_Occurred()) count = -1;
        Py_XDECREF(item);
    }
    PyErr_Clear();
    return count <= most ? (int)count : -1;
}

static void release(PyObject *capsule) {
    free_bound(PyCapsule_GetPointer(capsule, BOUND));
}

static PyObject *bind(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer whole, real;
    if (!PyArg_ParseTuple(arguments, "y*y*", &whole, &real)) return NULL;
    const int *ints = whole.buf;
    const double *numbers = real.buf;
    Reader reader = {ints, ints + whole.len / 4, numbers, numbers + real.len / 8, 0};
    Bound *bound = read_plan(&reader);
    PyBuffer_Release(&whole);
    PyBuffer_Release(&real);
    if (!bound) return PyErr_NoMemory();
    PyObject *capsule = reader.is_bad ? PyErr_Format(PyExc_ValueError, "not a bound plan")
                                      : PyCapsule_New(bound, BOUND, release);
    if (!capsule) free_bound(bound);
    return capsule;
}

/* Each is five numbers, and then each kind's centre. */
static int read_looks(PyObject *list, const Plan *plan, Look *looks) {
    Py_ssize_t count = PyList_GET_SIZE(list);
    if (count < plan->stages || count > MOST_ANALYSES) return 0;
    for (Py_ssize_t j = 0; j < count; j++) {
        double x[5 + MOST_KINDS];
        if (read_numbers(PyList_GET_ITEM(list, j), x, 5 + MOST_KINDS) != 5 + plan->kinds) return 0;
        looks[j] = (Look){{0}, x[0], x[1], x[2], x[3], x[4]};
        memcpy(looks[j].centres, x + 5, (size_t)plan->kinds * sizeof(double));
    }
    return 1;
}

static PyObject *walk(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Unlocked own = {.caller = {interrupted, 0}};
    PyObject *capsule, *list;
    Look looks[MOST_ANALYSES];
    double aim, totals[MOST_EVENTS];
    if (!PyArg_ParseTuple(arguments, "OO!dO!", &capsule, &PyList_Type, &list, &aim, &PyList_Type,
                          &own.stop))
        return NULL;
    const Bound *bound = PyCapsule_GetPointer(capsule, BOUND);
    if (!bound) return NULL;
    if (!(aim > 0 && aim < 1) || !read_looks(list, &bound->plan, looks))
        return PyErr_Format(PyExc_ValueError, "the analyses or the aim do not fit the plan");
    int analyses = (int)PyList_GET_SIZE(list);
    unlock(&own);
    Status status = kernel->walk(&own.caller, &bound->plan, looks, analyses, aim, totals);
    lock(&own);
    if (status != DONE) return failure(status);
    PyObject *found = PyList_New(bound->plan.events);
    for (int event = 0; found && event < bound->plan.events; event++) {
        PyObject *total = PyFloat_FromDouble(totals[event]);
        if (total) PyList_SET_ITEM(found, event, total);
        else Py_CLEAR(found);
    }
    return found ? Py_BuildValue("Nd", found, own.caller.multiplications) : NULL;
}

static PyObject *power(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Unlocked own = {.caller = {interrupted, 0}};
    PyObject *capsule, *given[4], *scalars;
    double rows[4][MOST_ANALYSES], numbers[4], found;
    Trial trial = {.n = rows[0], .n_control = rows[1], .upper = rows[2]};
    if (!PyArg_ParseTuple(arguments, "OppOOOOO", &capsule, &trial.early_stop, &trial.futility,
                          given, given + 1, given + 2, given + 3, &scalars))
        return NULL;
    const Bound *bound = PyCapsule_GetPointer(capsule, BOUND);
    if (!bound) return NULL;
    int count = trial.analyses = bound->plan.events, last = count - 1;
    if (count > MOST_ANALYSES || count < bound->plan.stages || bound->plan.kinds > 2)
        return PyErr_Format(PyExc_ValueError, "not the plan of a power");
    for (int i = 0; i < 3; i++)
        if (read_numbers(given[i], rows[i], count) != count) Py_RETURN_NONE;
    if (given[3] != Py_None) {
        int lowers = read_numbers(given[3], rows[3], count);
        if (lowers < last || (lowers == count && !(rows[3][last] <= rows[2][last]))) Py_RETURN_NONE;
        trial.lower = rows[3];
    }
    if (read_numbers(scalars, numbers, 4) != 4) Py_RETURN_NONE;
    trial.effect = numbers[0];
    trial.uninteresting = numbers[1];
    trial.sd = numbers[2];
    trial.tolerance = numbers[3];
    unlock(&own);
    Status status = kernel->power(&own.caller, &bound->plan, &trial, &found);
    lock(&own);
    return status == DONE ? PyFloat_FromDouble(found) : failure(status);
}

static PyObject *choose(PyObject *Py_UNUSED(module), PyObject *arguments) {
    int widest;
    if (!PyArg_ParseTuple(arguments, "i", &widest)) return NULL;
    const char *name = "generic";
    kernel = &dtlc_generic;
#ifdef HAS_X86_TARGETS
    if (widest >= 256 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        kernel = &dtlc_avx2;
        name = "AVX2";
    }
    if (widest >= 512 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
        kernel = &dtlc_avx512;
        name = "AVX-512";
    }
#endif
    return PyUnicode_FromString(name);
}

static PyMethodDef functions[] = {
    {"bind", bind, METH_VARARGS, NULL},
    {"walk", walk, METH_VARARGS, NULL},
    {"power", power, METH_VARARGS, NULL},
    {"choose", choose, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native",
                                        .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) {
    return PyModule_Create(&definition);
}
