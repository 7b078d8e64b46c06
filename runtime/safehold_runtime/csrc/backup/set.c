#include "backup/set.h"

#include "hold/picard.h"

INTERNAL void copy_set(const filter *f, set *to, const set *from)
{
    memcpy(to, from, offsetof(set, shape) + (size_t)entries(f) * sizeof(real));
}

INTERNAL void clear_columns(const filter *f, columns *c, int count, bool are_in_set)
{
    c->count = count;
    c->stride = PADDED(count);
    c->are_in_set = are_in_set;
    memset(c->at, 0, (size_t)(f->backup.rows * c->stride) * sizeof(real));
    memset(&COLUMN(c, ROWS, 0), 0, (size_t)(N_LATCHES * c->stride) * sizeof(real));
}

INTERNAL void copy_columns(const filter *f, columns *to, const columns *from)
{
    memcpy(to, from,
           offsetof(columns, at) + (size_t)(f->backup.rows * from->stride) * sizeof(real));
    memcpy(&COLUMN(to, ROWS, 0), &COLUMN(from, ROWS, 0),
           (size_t)(N_LATCHES * from->stride) * sizeof(real));
}

TRIVIAL int columns_in_set(const columns *c)
{
    return c && c->are_in_set ? c->count : 0;
}

INTERNAL void map_columns(columns *c, int first, int count, const form row[])
{
    SCRATCH real moved[N_STATES + N_INPUTS][MOST_COLUMNS];
    if (!c) {
        return;
    }
    for (int i = 0; i < count; i++) {
        combine(moved[i], c->at, c->stride, &row[i], row[i].count);
    }
    for (int i = 0; i < count; i++) {
        memcpy(&COLUMN(c, first + i, 0), moved[i], (size_t)c->stride * sizeof(real));
    }
}

/* Bound one row of C lambda. */
static inline real column_reach(const columns *c, int row)
{
    return columns_in_set(c) ? total_size(&COLUMN(c, row, 0), c->count) : 0;
}

INTERNAL real form_column_reach(const columns *c, const form *a)
{
    real value[MOST_COLUMNS];
    real terms = 0;
    if (!columns_in_set(c)) {
        return 0;
    }
    combine(value, c->at, c->stride, a, a->count);
    for (int k = 0; k < a->count; k++) {
        terms += magnitude(a->by[k]) * column_reach(c, a->at[k]);
    }
    /* The values are wrong by T roundings of `terms` in all, and UP covers the last addition. */
    return UP(total_size(value, c->count) + SUM_ERROR * terms);
}

TRIVIAL real row_reach(const set *z, const columns *c, int i)
{
    return UP(z->radius[i] + column_reach(c, i) + z->loose[i]); /* There are 2 roundings. */
}

TRIVIAL bool is_boxed_row(const set *z, int i)
{
    return i < N_STATES && z->is_boxed[i];
}

TRIVIAL bool has_boxed_state(const set *z)
{
    EACH_STATE (i) {
        if (z->is_boxed[i]) {
            return true;
        }
    }
    return false;
}

INTERNAL void make_boxed(set *z, columns *c, int i)
{
    z->is_boxed[i] = true;
    z->centre[i] = middle(z->box[i]);
    z->loose[i] = half_width(z->box[i]);
    for (int k = 0; k < columns_in_set(c); k++) {
        COLUMN(c, i, k) = 0;
    }
}

INTERNAL void take_boxes(const filter *f, set *z)
{
    clear_matrix(f, z->shape);
    EACH_ROW (i) {
        z->centre[i] = middle(z->box[i]);
        z->loose[i] = half_width(z->box[i]);
        z->radius[i] = 0;
    }
    z->law = f->backup.law;
    z->station = 0;
    EACH_STATE (i) {
        z->is_boxed[i] = DESIGN->home.is_free[i];
        z->stays_boxed[i] = z->is_boxed[i];
    }
}

INTERNAL void collapse(const filter *f, set *z, bool keeps_loose)
{
    clear_matrix(f, z->shape);
    EACH_ROW (i) {
        z->radius[i] = 0;
        z->loose[i] = i >= N_STATES && keeps_loose ? z->loose[i] : 0;
        if (i < N_STATES) {
            z->centre[i] = LO(floored(f, i, iv_point(z->centre[i])));
        }
        z->box[i] = about(z->centre[i], z->loose[i]);
    }
}

INTERNAL void age_inputs(const filter *f, set *z, columns *c)
{
    const size_t kept = (size_t)f->backup.oldest * N_INPUTS;
    const int from = SLOT(0, 0), to = SLOT(1, 0);
    if (!kept) {
        return;
    }
    memmove(z->centre + to, z->centre + from, kept * sizeof(real));
    memmove(z->loose + to, z->loose + from, kept * sizeof(real));
    memmove(z->radius + to, z->radius + from, kept * sizeof(real));
    memmove(z->box + to, z->box + from, kept * sizeof(interval));
    memmove(&AT(z->shape, to, 0), &AT(z->shape, from, 0),
            kept * (size_t)f->backup.stride * sizeof(real));
    EACH_ROW (i) {
        for (int j = (int)kept - 1; j >= 0; j--) {
            AT(z->shape, i, to + j) = AT(z->shape, i, from + j);
        }
    }
    if (c) {
        memmove(&COLUMN(c, to, 0), &COLUMN(c, from, 0), kept * (size_t)c->stride * sizeof(real));
    }
}
