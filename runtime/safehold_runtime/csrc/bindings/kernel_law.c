/* These are the methods by which a filter in mode `backup` gets its laws, and by which those are
 * designed. filter/backup/kernel.py describes them. */
#include "bindings/kernel.h"

#include "backup/offer.h"
#include "hold/memory.h"

#if FINDS_LAWS
static PyObject *kernel_take_laws(Kernel *self, PyObject *args)
{
    backup_state *b = &self->filter.backup;
    PyObject *laws, *stations, *forks;
    if (!PyArg_ParseTuple(args, "SSS", &laws, &stations, &forks)) {
        return NULL;
    }
    if (self->laws && PyObject_RichCompareBool(self->laws, args, Py_EQ) == 1) {
        Py_RETURN_NONE;
    }
    const size_t size = (size_t)PyBytes_GET_SIZE(laws), count = size / sizeof(safehold_law);
    const safehold_law *table = (const safehold_law *)PyBytes_AS_STRING(laws);
    if (!count || size % sizeof *table ||
        (size_t)(table[count - 1].first + table[count - 1].lap) * sizeof(safehold_station) !=
            (size_t)PyBytes_GET_SIZE(stations)) {
        return PyErr_Format(PyExc_ValueError, "each law must have %d latches", N_LATCHES);
    }
    Py_XSETREF(self->laws, Py_NewRef(args));
    b->laws = table;
    b->stations = (const safehold_station *)PyBytes_AS_STRING(stations);
    b->forks = (const safehold_fork *)PyBytes_AS_STRING(forks);
    b->law_count = (int)count;
    b->fork_count = (int)((size_t)PyBytes_GET_SIZE(forks) / sizeof(safehold_fork));
    b->is_usable = false;
    b->law = 0;
    b->plan.next.law = 0;
    forget_plan(&self->filter);
    Py_RETURN_NONE;
}

static PyObject *kernel_expansion(Kernel *self, PyObject *args)
{
    SCRATCH double by[N_STATES][N_VARIABLES], rows[N_STATES][1 + N_VARIABLES];
    PyObject *state, *input;
    interval point[N_VARIABLES], value[N_STATES];
    double at[N_VARIABLES], distance[N_VARIABLES] = {0};
    if (!PyArg_ParseTuple(args, "OO", &state, &input) || !require_floats(state, at, N_STATES) ||
        !require_floats(input, at + N_STATES, N_INPUTS)) {
        return NULL;
    }
    for (int j = 0; j < N_VARIABLES; j++) {
        const int k = j - N_STATES - N_INPUTS;
        point[j] = iv_point(k < 0 ? at[j] : middle(self->filter.d[k]));
    }
    expand_rates(&self->filter, point, point, distance, value, by);
    EACH_STATE (i) {
        rows[i][0] = middle(value[i]);
        memcpy(&rows[i][1], by[i], sizeof by[i]);
    }
    return PyBytes_FromStringAndSize((const char *)rows, sizeof rows);
}

static PyObject *kernel_barrier_slopes(Kernel *self, PyObject *state)
{
    SCRATCH interval value[N_BARRIERS], guard[N_BARRIERS], slope[N_BARRIER_SLOPES + 1];
    SCRATCH double rows[N_BARRIERS][1 + N_STATES];
    interval point[N_STATES];
    double x[N_STATES];
    if (!require_floats(state, x, N_STATES)) {
        return NULL;
    }
    EACH_STATE (i) {
        point[i] = iv_point(x[i]);
    }
    barrier_slopes(&self->filter, point, value, slope, guard);
    memset(rows, 0, sizeof rows);
    for (int b = 0; b < N_BARRIERS; b++) {
        rows[b][0] = middle(value[b]);
        EACH_SLOPE (k, BARRIER, b) {
            rows[b][1 + BARRIER_COLUMNS[k]] = middle(slope[k]);
        }
    }
    return PyBytes_FromStringAndSize((const char *)rows, sizeof rows);
}

static PyObject *kernel_coast(Kernel *self, PyObject *args)
{
    SCRATCH set z;
    filter *f = &self->filter;
    PyObject *state;
    interval swept[N_STATES], rates[N_STATES];
    int periods;
    memset(&z, 0, offsetof(set, shape));
    if (!PyArg_ParseTuple(args, "Oi", &state, &periods) ||
        !require_floats(state, z.centre, N_STATES)) {
        return NULL;
    }
    f->backup.law = 0;
    for (int i = N_STATES; i < f->backup.rows; i++) {
        z.centre[i] = f->backup.stations->input[INPUT_OF(i)];
    }
    for (; periods > 0; periods--) {
        collapse(f, &z, false);
        if (!move_for_period(f, &z, NULL, 0, swept, rates)) {
            Py_RETURN_NONE;
        }
    }
    return float_tuple(z.centre, N_STATES);
}

static PyObject *kernel_take_over(Kernel *self, PyObject *args)
{
    SCRATCH set start;
    SCRATCH plan trial;
    filter *f = &self->filter;
    PyObject *state;
    double x[N_STATES], u[N_INPUTS];
    int work;
    if (!PyArg_ParseTuple(args, "Oi", &state, &work) || !require_floats(state, x, N_STATES)) {
        return NULL;
    }
    search s = {.work = work};
    finding found = FOUND(UNDEFINED_LAW, 0);
    f->backup.law = 0;
    if (take_over_at_once(f, x, &start, &trial.next, u)) {
        found = try_input(f, &start, u, &s, &trial);
    }
    return Py_BuildValue("(ii)i", found.cause, found.index, work - s.work);
}
#else
static PyObject *kernel_aim(Kernel *self, PyObject *args)
{
    backup_state *b = &self->filter.backup;
    enum {
        count = sizeof b->gains / sizeof *b->gains
    };
    PyObject *start, *given;
    double gains[count] = {0};
    if (!PyArg_ParseTuple(args, "OO", &start, &given) ||
        !read_vector(self, start, b->start, true)) {
        return NULL;
    }
    if (PyObject_IsTrue(given) && !require_floats(given, gains, count)) {
        return NULL;
    }
    for (int k = 0; k < count; k++) {
        b->gains[k] = iv_point(gains[k]);
    }
    Py_RETURN_NONE;
}

static PyObject *kernel_linearised(Kernel *self, PyObject *state)
{
    SCRATCH set z;
    SCRATCH double by[N_STATES][N_VARIABLES];
    const filter *f = &self->filter;
    interval x[N_STATES], point[N_VARIABLES], value[N_STATES];
    double start[N_STATES], rest[N_VARIABLES], rate[N_STATES], distance[N_VARIABLES] = {0};
    if (!read_vector(self, state, start, true)) {
        return NULL;
    }
    latch_at(f, start, &z);
    EACH_STATE (i) {
        x[i] = iv_point(start[i]);
    }
    equilibrium(f, x, z.box + ROWS, point);
    law(f, 0, point, z.box + ROWS, point + N_STATES);
    for (int k = 0; k < N_DISTURBANCES; k++) {
        point[N_STATES + N_INPUTS + k] = f->d[k];
    }
    for (int j = 0; j < N_VARIABLES; j++) {
        rest[j] = middle(point[j]);
        point[j] = iv_point(rest[j]);
    }
    expand_rates(f, point, point, distance, value, by);
    EACH_STATE (i) {
        rate[i] = middle(value[i]);
    }
    return Py_BuildValue("NNNN", float_tuple(rest, N_STATES),
                         float_tuple(rest + N_STATES, N_INPUTS), float_tuple(rate, N_STATES),
                         float_tuple(by[0], (Py_ssize_t)N_STATES * N_VARIABLES));
}
#endif

INTERNAL PyMethodDef *law_methods(void)
{
    static PyMethodDef methods[] = {
#if FINDS_LAWS
        METHOD(take_laws, METH_VARARGS),
        METHOD(expansion, METH_VARARGS),
        METHOD(barrier_slopes, METH_O),
        METHOD(coast, METH_VARARGS),
        METHOD(take_over, METH_VARARGS),
#else
        METHOD(aim, METH_VARARGS),
        METHOD(linearised, METH_O),
#endif
        {0},
    };
    return methods;
}
