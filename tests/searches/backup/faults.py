"""The search with a fault put in. One that then finds nothing would show nothing."""

from dataclasses import replace
from functools import cache, partial
from unittest import mock

from safehold_runtime.codegen.build import load_extension
from safehold_runtime.codegen.csrc import amalgamated
from safehold_runtime.filter import kernel
from searches.backup.conditions import host_filter
from searches.backup.runs import search
from searches.backup.single import BoardFilter


def _in_the_c(*edits, of_proofs=False):
    """Use this only on a case whose laws are given, or the cache would keep a faulty search's."""

    @cache
    def extension(model, mode):
        source = amalgamated(kernel._extension_source(model, mode))
        for old, new in edits:
            assert source.count(old) == 1, old
            source = source.replace(old, new)
        return load_extension("safehold_filter", source, optimisation=1)

    def faulty(name, chance, runs):
        with mock.patch.object(kernel, "_extension", extension):
            return search(name, chance, runs, of_proofs=of_proofs)

    return faulty


def _on_the_board(*edits):
    return partial(search, make=partial(BoardFilter, edits=edits))


def _half_the_noise(make):
    return partial(search, make=lambda name, true: make(name, replace(true, noise=true.noise / 2)))


_NO_HOME_TEST = (
    "const finding arrival = arrive_home(f, h, z, c, margin, &rest, s);",
    # A tube that has been safe for fifteen periods is taken to be so for ever.
    "EACH_STATE(i) s->seen_at_home[i] = iv(-INFINITY, INFINITY);\n"
    "const finding arrival = s->periods < 15 ? FOUND(UNSETTLED, 0) : FOUND(NOTHING, 0);",
)
_no_rounding = _on_the_board(
    (f"#define ROUNDOFF {2.0**-23}f", f"#define ROUNDOFF {2.0**-52}f"),
    ("    (void)is_new;", "    (void)is_new, f->settings.rounding = 0;"),
)
_no_remainder = _in_the_c(
    ("value[i] = iv_add(value[i], curvature(i, hessian, distance));", "(void)curvature;")
)

_LAST_LAW_TRIED = ("    b->law = b->plan.next.law;\n", "")
_OLD_LATCHES = (
    "copy_plan(f, &b->plan, &b->offer);",
    "if (b->plan.kind && b->plan.next.law != b->offer.next.law) {\n"
    "    for (int k = ROWS; k < ROWS + N_LATCHES; k++) {\n"
    "        b->offer.next.centre[k] = b->plan.next.centre[k];\n"
    "        b->offer.next.box[k] = b->plan.next.box[k];\n"
    "    }\n"
    "}\n"
    "copy_plan(f, &b->plan, &b->offer);",
)
_OLD_STATION = (
    "copy_plan(f, &b->plan, &b->offer);",
    "if (b->plan.kind && b->plan.next.law != b->offer.next.law) {\n"
    "    b->offer.next.station = b->plan.next.station;\n"
    "}\n"
    "copy_plan(f, &b->plan, &b->offer);",
)
_NO_CLOSURE = (
    "if (!contains(f, home_set, c, next, next_columns, h->factor, scale)) {",
    "if (LAP == 1 && !contains(f, home_set, c, next, next_columns, h->factor, scale)) {",
)
_ONE_STATION = (
    "within->margin[b] = k ? smaller(within->margin[b], known) : known;",
    "within->margin[b] = k ? within->margin[b] : known;",
)
_STANDS_STILL = ("advance_plan(f, &b->plan);", "if (LAP == 1) { advance_plan(f, &b->plan); }")
_LAW_OF_THE_START = ("first_laws(f, seen)", "first_laws(f, box)")
_ONE_LAW_PROVED = ("if ((laws >> (unsigned)law) & 1U) {", "if ((laws & -laws) == 1U << law) {")
_CHOOSES_AGAIN = (
    "b->law = keeps_latches ? b->law : usable_law(f, first_law(f, x));",
    "b->law = is_safe ? b->law : usable_law(f, first_law(f, x));",
)

FAULTS = {
    "no home test": (_in_the_c(_NO_HOME_TEST), ["tide", "runaway"]),
    "half the noise": (_half_the_noise(host_filter), ["sensor", "wall"]),
    "no remainder": (_no_remainder, ["gust"]),
    "follows the last law tried": (_in_the_c(_LAST_LAW_TRIED), ["pillar"]),
    "keeps the old law's latches": (_in_the_c(_OLD_LATCHES), ["shuttle"]),
    "keeps the old law's station": (_in_the_c(_OLD_STATION), ["circling"]),
    "no containment after the lap": (_in_the_c(_NO_CLOSURE), ["rotor"]),
    "barriers at one station alone": (_in_the_c(_ONE_STATION), ["creep"]),
    "no next station for a lost sample": (_in_the_c(_STANDS_STILL), ["circling"]),
    "proves the start's law, not its readings'": (
        _in_the_c(_LAW_OF_THE_START, of_proofs=True),
        ["pillar"],
    ),
    "proves one of the possible laws": (_in_the_c(_ONE_LAW_PROVED, of_proofs=True), ["pillar"]),
    "chooses its first law at each sample": (
        _in_the_c(_CHOOSES_AGAIN, of_proofs=True),
        ["shuttle"],
    ),
}
"""Each with the models to try it on."""
SINGLE_FAULTS = {
    "the rounding of double precision": (_no_rounding, ["far"]),
    "no home test": (_on_the_board(_NO_HOME_TEST), ["runaway"]),
    "half the noise": (_half_the_noise(BoardFilter), ["sensor"]),
    "keeps the old law's latches": (_on_the_board(_OLD_LATCHES), ["shuttle"]),
    "no containment after the lap": (_on_the_board(_NO_CLOSURE), ["rotor"]),
}
