/* These are the methods of a kernel in every mode, its type, and its module. */
#include "bindings/kernel.h"

#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <numpy/ndarrayobject.h>

#include "bindings/module.h"

/* A plain array, list or tuple of floats is read here, and anything else goes through Python. */
INTERNAL bool read_vector(Kernel *self, PyObject *value, double *out, bool is_state)
{
    /* NOLINTNEXTLINE(*-branch-clone, misc-*): a model may have as many inputs as states. */
    const Py_ssize_t count = is_state ? N_STATES : N_INPUTS;
    if (PyArray_CheckExact(value)) {
        PyArrayObject *array = (PyArrayObject *)value;
        if (PyArray_TYPE(array) == NPY_DOUBLE && PyArray_ISNOTSWAPPED(array) &&
            PyArray_NDIM(array) == 1 && PyArray_DIM(array, 0) == count) {
            for (Py_ssize_t i = 0; i < count; i++) {
                memcpy(&out[i], PyArray_GETPTR1(array, i), sizeof *out);
            }
            return true;
        }
    } else if (read_floats(value, out, count)) {
        return true;
    }
    PyObject *floats =
        PyObject_CallFunction(self->to_floats, "OO", value, is_state ? Py_True : Py_False);
    const bool is_read = floats && require_floats(floats, out, count);
    Py_XDECREF(floats);
    return is_read;
}

/* Read a state and a desired input, for which None stands for the nominal controller's. A call
 * would add 2% to the quickest step. */
static inline __attribute__((always_inline)) bool
read_sample(Kernel *self, PyObject *state, PyObject *desired, double *x, double *target)
{
    if (!read_vector(self, state, x, true)) {
        return false;
    }
    if (desired != Py_None) {
        return read_vector(self, desired, target, false);
    }
    safehold_nominal(&self->filter, x, target);
    return true;
}

/* The arguments are parsed here, since Python's own parser would take longer than the step. */
static PyObject *kernel_step(Kernel *self, PyObject *const *args, Py_ssize_t count, PyObject *names)
{
    PyObject *given[2] = {count > 0 ? args[0] : NULL, count > 1 ? args[1] : NULL};
    for (Py_ssize_t i = 0; names && i < PyTuple_GET_SIZE(names); i++) {
        PyObject *name = PyTuple_GET_ITEM(names, i);
        const int slot = !PyUnicode_CompareWithASCIIString(name, "desired");
        if (given[slot] || (!slot && PyUnicode_CompareWithASCIIString(name, "state"))) {
            return PyErr_Format(PyExc_TypeError, "step() got an unexpected argument %R", name);
        }
        given[slot] = args[count + i];
    }
    if (!given[0] || count > 2) {
        return PyErr_Format(PyExc_TypeError,
                            "step() takes a state and, optionally, a desired input");
    }
    double x[N_STATES], target[N_INPUTS];
    if (!read_sample(self, given[0], given[1] ? given[1] : Py_None, x, target)) {
        return NULL;
    }
    npy_intp size = N_INPUTS;
    PyObject *u = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
    if (!u) {
        return NULL;
    }
    const status result = safehold_step(&self->filter, x, target, PyArray_DATA((PyArrayObject *)u));
    PyObject *pair =
        PyErr_Occurred() ? NULL : PyTuple_Pack(2, u, PyTuple_GET_ITEM(self->statuses, result));
    Py_DECREF(u);
    return pair;
}

static PyObject *kernel_decide(Kernel *self, PyObject *const *args, Py_ssize_t count)
{
    double x[N_STATES], target[N_INPUTS], u[N_INPUTS];
    if (count != 3) {
        return PyErr_Format(PyExc_TypeError, "decide() takes state, desired, period");
    }
    if (!read_sample(self, args[0], args[1], x, target)) {
        return NULL;
    }
    const status result = decide(&self->filter, x, target, PyFloat_AsDouble(args[2]), u);
    PyObject *triple = PyErr_Occurred() ? NULL : PyTuple_New(3);
    if (!triple) {
        return NULL;
    }
    PyTuple_SET_ITEM(triple, 0, float_tuple(u, N_INPUTS));
    PyTuple_SET_ITEM(triple, 1, PyLong_FromLong(result));
    PyTuple_SET_ITEM(triple, 2, float_tuple(target, N_INPUTS));
    if (PyErr_Occurred()) {
        Py_CLEAR(triple);
    }
    return triple;
}

/* The caller has checked that the arrays are contiguous and agree in length. */
static PyObject *kernel_decide_many(Kernel *self, PyObject *args)
{
    filter *f = &self->filter;
    PyArrayObject *states, *desired, *inputs, *statuses;
    if (!PyArg_ParseTuple(args, "OOOO", &states, &desired, &inputs, &statuses)) {
        return NULL;
    }
    for (npy_intp i = 0; i < PyArray_DIM(states, 0); i++) {
        const double *x = PyArray_GETPTR1(states, i);
        double target[N_INPUTS];
        if ((PyObject *)desired == Py_None) {
            safehold_nominal(f, x, target);
        } else {
            memcpy(target, PyArray_GETPTR1(desired, i), sizeof target);
        }
        const status result = decide(f, x, target, f->settings.period, PyArray_GETPTR1(inputs, i));
        *(npy_int8 *)PyArray_GETPTR1(statuses, i) = (npy_int8)result;
        if (i % 4096 == 0 && (PyErr_Occurred() || PyErr_CheckSignals())) {
            return NULL;
        }
    }
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *call_with_input(void (*function)(filter *, const real[]), Kernel *self,
                                 PyObject *input)
{
    double u[N_INPUTS];
    if (!read_vector(self, input, u, false)) {
        return NULL;
    }
    function(&self->filter, u);
    Py_RETURN_NONE;
}

static PyObject *kernel_keep(Kernel *self, PyObject *held)
{
    return call_with_input(safehold_keep, self, held);
}

static PyObject *kernel_include_in_flight(Kernel *self, PyObject *held)
{
    return call_with_input(safehold_include_in_flight, self, held);
}

static PyObject *kernel_reset(Kernel *self, PyObject *held)
{
    if (held != Py_None) {
        return call_with_input(safehold_reset, self, held);
    }
    safehold_reset(&self->filter, NULL);
    Py_RETURN_NONE;
}

/* Return the step function for other C to call, with the filter as the capsule's context. */
static PyObject *kernel_capsule(Kernel *self, PyObject *unused)
{
    PyObject *capsule = PyCapsule_New(__extension__(void *) safehold_step, "safehold_step", NULL);
    (void)unused;
    if (capsule) {
        PyCapsule_SetContext(capsule, &self->filter);
    }
    return capsule;
}

/* These three read the attribute `name` of the settings. */
static bool read_number(PyObject *settings, const char *name, double *out)
{
    PyObject *value = PyObject_GetAttrString(settings, name);
    const bool is_read = value && PyArg_Parse(value, "d", out);
    Py_XDECREF(value);
    return is_read;
}

static bool read_count(PyObject *settings, const char *name, int *out)
{
    double number;
    if (!read_number(settings, name, &number)) {
        return false;
    }
    *out = (int)smaller(number, 1e9); /* The filter refuses that many, and an int holds it. */
    return true;
}

static bool read_by_state(PyObject *settings, const char *name, double (*out)[N_STATES])
{
    PyObject *value = PyObject_GetAttrString(settings, name);
    const bool is_read = value && require_floats(value, *out, N_STATES);
    Py_XDECREF(value);
    return is_read;
}

#define READ_SETTING(kind, name) read_##kind(settings, #name, &self->filter.settings.name)

static PyObject *kernel_configure(Kernel *self, PyObject *args)
{
    PyObject *parameters, *settings;
    double values[sizeof self->filter.parameters / sizeof(double)] = {0};
    if (!PyArg_ParseTuple(args, "OO", &parameters, &settings) ||
        !require_floats(parameters, values, N_PARAMETERS) || !(EACH_SETTING(READ_SETTING))) {
        return NULL;
    }
    memcpy(&self->filter.parameters, values, sizeof values);
    return PyBool_FromLong(safehold_configure(&self->filter));
}

static PyObject *kernel_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    PyObject *statuses, *to_floats, *solver;
    int prefers_it;
    (void)keywords;
    if (!PyArg_ParseTuple(args, "O!OOp", &PyTuple_Type, &statuses, &to_floats, &solver,
                          &prefers_it)) {
        return NULL;
    }
    Kernel *self = (Kernel *)type->tp_alloc(type, 0);
    if (self) {
        self->statuses = Py_NewRef(statuses);
        self->to_floats = Py_NewRef(to_floats);
        self->second_solver = Py_NewRef(solver);
        self->prefers_second_solver = prefers_it;
    }
    return (PyObject *)self;
}

static void kernel_dealloc(Kernel *self)
{
    Py_DECREF(self->statuses);
    Py_DECREF(self->to_floats);
    Py_DECREF(self->second_solver);
    Py_XDECREF(self->laws);
    Py_TYPE(self)->tp_free(self);
}

static PyMethodDef kernel_methods[] = {
    {"step", (PyCFunction)(void (*)(void))kernel_step, METH_FASTCALL | METH_KEYWORDS, STEP_DOC},
    METHOD(decide, METH_FASTCALL),
    METHOD(decide_many, METH_VARARGS),
    METHOD(keep, METH_O),
    METHOD(include_in_flight, METH_O),
    METHOD(reset, METH_O),
    METHOD(capsule, METH_NOARGS),
    METHOD(functions, METH_NOARGS),
    METHOD(configure, METH_VARARGS),
    {0},
};

static PyTypeObject kernel_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "safehold_filter.Kernel",
    .tp_basicsize = sizeof(Kernel),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = kernel_new,
    .tp_dealloc = (destructor)kernel_dealloc,
    .tp_methods = kernel_methods,
};

#if HAS_MEMORY
static bool add_methods(PyMethodDef *method)
{
    bool is_added = true;
    for (; is_added && method->ml_name; method++) {
        PyObject *bound = PyDescr_NewMethod(&kernel_type, method);
        is_added = bound && !PyDict_SetItemString(kernel_type.tp_dict, method->ml_name, bound);
        Py_XDECREF(bound);
    }
    PyType_Modified(&kernel_type);
    return is_added;
}
#endif

static int prepare_kernel(void)
{
    import_array1(-1);
#if HAS_MEMORY
    if (!add_methods(memory_methods()) || !add_methods(mode_methods())) {
        return -1;
    }
#endif
#if MODE_BACKUP
    if (!add_methods(law_methods())) {
        return -1;
    }
#endif
    return 0;
}

DEFINE_PREPARED_MODULE(safehold_filter, kernel_type, return prepare_kernel())
