/* This is a filter as a CPython type, whose methods filter/kernel.py describes. The configuration
 * defines HAS_SECOND_SOLVER, what filter/filter.h lists, and these:
 *
 *     N_PARAMETERS
 *     STEP_DOC            the docstring of `step`
 *     EACH_SETTING(READ)  READ(kind, name) for each setting, joined by &&. The kind is `number`,
 *                         `count` or `by_state`. */
#ifndef CSRC_KERNEL_H
#define CSRC_KERNEL_H

#include "bindings/vectors.h"

#include "bindings/filter_functions.h"
#include "filter/filter.h"

typedef struct {
    PyObject ob_base;
    PyObject *statuses;      /* These are the members of Status, by number. */
    PyObject *to_floats;     /* to_floats(value, is_state) converts, or raises a clear error. */
    PyObject *second_solver; /* This calls quadprog. */
    PyObject *laws;          /* This keeps the tables of found laws alive, or is NULL. */
    int prefers_second_solver;
    filter_functions functions;
    safehold_filter filter;
} Kernel;

/* This is the entry of a method table for the function kernel_<name>. */
#define METHOD(name, flags) {#name, (PyCFunction)(void (*)(void))kernel_##name, flags, NULL}

/* Read a state or an input. On failure, set an exception and return false. */
INTERNAL bool read_vector(Kernel *self, PyObject *value, double *out, bool is_state);

/* This is the method that returns the filter's `filter_functions` in a capsule. */
INTERNAL PyObject *kernel_functions(Kernel *self, PyObject *unused);

#if HAS_MEMORY
/* These return the tables of further methods: those of kernel_memory.c, and the mode's own. */
INTERNAL PyMethodDef *memory_methods(void);
INTERNAL PyMethodDef *mode_methods(void);
#if MODE_BACKUP
INTERNAL PyMethodDef *law_methods(void);
#endif

/* Read a pair of ends for each state. On failure, set an exception and return false. */
INTERNAL bool read_box(PyObject *given, interval box[]);
#endif

#endif
