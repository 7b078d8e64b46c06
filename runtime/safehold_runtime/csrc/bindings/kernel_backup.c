/* These are the methods of a filter in mode `backup`, which filter/backup/kernel.py describes. */
#include "bindings/kernel.h"

#include "backup/offer.h"
#include "backup/plan.h"
#include "backup/rest.h"
#include "backup/starts.h"
#include "hold/memory.h"

static PyObject *kernel_allow_noise(Kernel *self, PyObject *noise)
{
    return require_floats(noise, self->filter.settings.noise, N_STATES) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *kernel_at_rest(Kernel *self, PyObject *Py_UNUSED(arguments))
{
    const filter *f = &self->filter;
    const backup_state *b = &f->backup;
    double radius[N_STATES];
    int pieces = 0;
    EACH_STATE (i) {
        radius[i] = DESIGN->home.is_free[i] ? INFINITY : sqrt(AT(DESIGN->home.shape, i, i));
    }
    for (int k = 0; k < DESIGN->phases; k++) {
        pieces += DESIGN->phase[k].pieces;
    }
    return Py_BuildValue("(ii)dNiid", b->at_rest.cause, b->at_rest.index, DESIGN->home.decay,
                         float_tuple(radius, N_STATES), b->rows, pieces, DESIGN->home.largest);
}

static PyObject *kernel_pace(Kernel *self, PyObject *Py_UNUSED(arguments))
{
    const filter *f = &self->filter;
    return PyFloat_FromDouble(usable_fraction(f, 1, 0) / f->settings.period);
}

static PyObject *kernel_barriers(Kernel *self, PyObject *state)
{
    SCRATCH interval value[N_BARRIERS];
    SCRATCH double heights[N_BARRIERS];
    interval point[N_STATES];
    double x[N_STATES];
    if (!read_vector(self, state, x, true)) {
        return NULL;
    }
    EACH_STATE (i) {
        point[i] = iv_point(x[i]);
    }
    barriers(&self->filter, point, value);
    for (int b = 0; b < N_BARRIERS; b++) {
        heights[b] = middle(value[b]);
    }
    return float_tuple(heights, N_BARRIERS);
}

static PyObject *kernel_offered(Kernel *self, PyObject *Py_UNUSED(arguments))
{
    const backup_state *b = &self->filter.backup;
    return Py_BuildValue("NN(ii)y#iiNi", PyBool_FromLong(b->offer.is_followed),
                         PyBool_FromLong(b->plan.kind == SAFEHOLD_ACCEPTED), b->refusal.cause,
                         b->refusal.index, (const char *)b->is_active, (Py_ssize_t)N_BARRIERS,
                         b->offer.periods_to_home, self->filter.settings.work - b->work_left,
                         PyBool_FromLong(b->has_offer), b->offer.next.law);
}

/* Start a search whose trace can take all its periods and the home. */
static bool start_search(search *s, int work)
{
    *s = (search){.work = work,
                  .trace = PyMem_Calloc(((size_t)work + 1) * N_STATES, sizeof(interval))};
    return s->trace || PyErr_NoMemory();
}

/* Return what a search found, with its trace, and free that. */
static PyObject *end_search(search *s, finding found)
{
    const size_t size = (size_t)(s->periods + !found.cause) * N_STATES * sizeof(interval);
    PyObject *result =
        Py_BuildValue("(ii)y#", found.cause, found.index, (const char *)s->trace, (Py_ssize_t)size);
    PyMem_Free(s->trace);
    return result;
}

/* A step keeps no trace, so this encloses the offer's tube again. */
static finding trace_offer(filter *f, const real x[], search *s)
{
    SCRATCH set z, first;
    const backup_state *b = &f->backup;
    if (!b->has_offer || b->offer.kind != SAFEHOLD_ACCEPTED) {
        return b->refusal;
    }
    f->backup.law = b->offer.next.law;
    if (!b->offer.is_followed) {
        start_set(f, x, &z);
        send_first(f, &z, b->offer.u);
    } else if (b->plan.periods_to_home) {
        copy_set(f, &z, &b->plan.next);
    } else {
        trace(s, b->plan.seen_at_home);
        return FOUND(NOTHING, 0);
    }
    return enclose_to_home(f, &z, NULL, b->offer.is_followed ? NULL : &first, s);
}

static PyObject *kernel_offered_tube(Kernel *self, PyObject *state)
{
    const int work = self->filter.backup.offer.periods_to_home + MOST_PERIODS_TO_REST;
    double x[N_STATES];
    search s;
    if (!read_vector(self, state, x, true) || !start_search(&s, work)) {
        return NULL;
    }
    return end_search(&s, trace_offer(&self->filter, x, &s));
}

static PyObject *kernel_prove(Kernel *self, PyObject *args)
{
    PyObject *given, *input;
    interval box[N_STATES];
    double held[N_INPUTS];
    search s;
    int work;
    if (!PyArg_ParseTuple(args, "OOi", &given, &input, &work) || !read_box(given, box)) {
        return NULL;
    }
    if (!read_vector(self, input, held, false) || !start_search(&s, work)) {
        return NULL;
    }
    return end_search(&s, prove_starts(&self->filter, box, held, &s));
}

static PyObject *as_bytes(const plan *p)
{
    return PyBytes_FromStringAndSize((const char *)p, sizeof *p);
}

static PyObject *kernel_plan(Kernel *self, PyObject *Py_UNUSED(arguments))
{
    return as_bytes(&self->filter.backup.plan);
}

/* Put these bytes in place of the plan in force. On failure, set an exception and return false. */
static bool read_plan(Kernel *self, PyObject *bytes)
{
    /* In release 0.2.0 a plan began with its kind, and its set with the centre. */
    const size_t head = offsetof(plan, next) - offsetof(plan, kind);
    const size_t tail = sizeof(set) - offsetof(set, centre);
    const size_t size = PyBytes_Check(bytes) ? (size_t)PyBytes_GET_SIZE(bytes) : 0;
    plan *p = &self->filter.backup.plan;
    if (size == sizeof(plan)) {
        memcpy(p, PyBytes_AS_STRING(bytes), size);
    } else if (size == head + tail) {
        memset(p, 0, sizeof *p);
        memcpy((char *)p + offsetof(plan, kind), PyBytes_AS_STRING(bytes), head);
        memcpy((char *)&p->next + offsetof(set, centre), PyBytes_AS_STRING(bytes) + head, tail);
    } else {
        PyErr_SetString(PyExc_TypeError, "not this filter's plan");
        return false;
    }
    return true;
}

static PyObject *kernel_restore_plan(Kernel *self, PyObject *bytes)
{
    return read_plan(self, bytes) ? Py_NewRef(Py_None) : NULL;
}

/* Make the plan for the input u at the sample x with the law in use, if its tube is accepted. */
static bool plan_with(filter *f, const real x[], const real u[], int work, plan *trial)
{
    SCRATCH set start;
    search s = {.work = work};
    real at_once[N_INPUTS];
    memset(trial, 0, sizeof *trial);
    return DESIGN->is_usable && take_over_at_once(f, x, &start, &trial->next, at_once) &&
           !try_input(f, &start, u, &s, trial).cause;
}

static PyObject *kernel_plans_with(Kernel *self, PyObject *args)
{
    SCRATCH plan trial;
    filter *f = &self->filter;
    PyObject *state, *input;
    double x[N_STATES], u[N_INPUTS];
    int work;
    if (!PyArg_ParseTuple(args, "OOi", &state, &input, &work) ||
        !read_vector(self, state, x, true) || !read_vector(self, input, u, false)) {
        return NULL;
    }
    PyObject *plans = PyList_New(0);
    for (int law = 0; plans && law < LAW_COUNT; law++) {
        f->backup.law = law;
        if (!plan_with(f, x, u, work, &trial)) {
            continue;
        }
        PyObject *bytes = as_bytes(&trial);
        if (!bytes || PyList_Append(plans, bytes)) {
            Py_CLEAR(plans);
        }
        Py_XDECREF(bytes);
    }
    return plans;
}

static PyObject *kernel_follow(Kernel *self, PyObject *args)
{
    plan *offer = &self->filter.backup.offer;
    PyObject *bytes, *state, *input;
    double x[N_STATES], sent[N_INPUTS], u[N_INPUTS];
    if (!PyArg_ParseTuple(args, "OOO", &bytes, &state, &input) || !read_plan(self, bytes) ||
        !read_vector(self, state, x, true) || !read_vector(self, input, sent, false)) {
        return NULL;
    }
    if (follow_plan(&self->filter, x, u) != SAFEHOLD_OK) {
        Py_RETURN_NONE;
    }
    memcpy(offer->u, sent, sizeof sent);
    return Py_BuildValue("NN", float_tuple(u, N_INPUTS), as_bytes(offer));
}

static PyObject *kernel_repeat(Kernel *self, PyObject *args)
{
    backup_state *b = &self->filter.backup;
    PyObject *bytes, *input;
    double u[N_INPUTS];
    if (!PyArg_ParseTuple(args, "OO", &bytes, &input) || !read_plan(self, bytes) ||
        !read_vector(self, input, u, false)) {
        return NULL;
    }
    b->has_offer = false;
    keep_plan(&self->filter, u);
    return b->plan.kind == SAFEHOLD_ACCEPTED ? as_bytes(&b->plan) : Py_NewRef(Py_None);
}

INTERNAL PyMethodDef *mode_methods(void)
{
    static PyMethodDef methods[] = {
        METHOD(allow_noise, METH_O),
        METHOD(at_rest, METH_NOARGS),
        METHOD(pace, METH_NOARGS),
        METHOD(barriers, METH_O),
        METHOD(offered, METH_NOARGS),
        METHOD(offered_tube, METH_O),
        METHOD(prove, METH_VARARGS),
        METHOD(plan, METH_NOARGS),
        METHOD(restore_plan, METH_O),
        METHOD(plans_with, METH_VARARGS),
        METHOD(follow, METH_VARARGS),
        METHOD(repeat, METH_VARARGS),
        {0},
    };
    return methods;
}
