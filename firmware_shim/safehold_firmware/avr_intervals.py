"""Respell a generated filter's intervals so that avr-gcc keeps them in registers.

That compiler gives every 8-byte struct a stack slot of its own, even a temporary. A complex float
is the same two numbers, but it is held in registers. The arithmetic does not change, and `hold`
comes to fit an Uno with room for the user's hooks.
"""

import re

from safehold_runtime.filter.source import FilterSource

_STRUCT = "typedef struct { safehold_real lo, hi; } safehold_interval;\n"
_EITHER = f"""#ifdef __AVR__ /* avr-gcc keeps this pair in registers, and a struct on the stack */
typedef __complex__ float safehold_interval;
#else
{_STRUCT}#endif
"""
_ALIAS = "typedef safehold_interval interval;\n"
_ENDS = """#ifdef __AVR__
#define LO(a) (__real__(a))
#define HI(a) (__imag__(a))
#else
#define LO(a) ((a).lo)
#define HI(a) ((a).hi)
#endif
"""
_CONSTRUCTOR = "const interval a = {lo, hi};"
_MEMBER = re.compile(r"\.(lo|hi)\b")


def in_registers(source: FilterSource) -> FilterSource:
    code = source.code
    while member := _MEMBER.search(code):
        start = _operand_start(code, member.start())
        end = f"{member[1].upper()}({code[start : member.start()]})"
        code = code[:start] + end + code[member.end() :]
    code = code.replace(_CONSTRUCTOR, "interval a;\n    LO(a) = lo, HI(a) = hi;")
    return FilterSource(
        source.header.replace(_STRUCT, _EITHER), code.replace(_ALIAS, _ALIAS + _ENDS)
    )


def _operand_start(code: str, end: int) -> int:
    """Where the postfix expression that stops at `end` begins, as in `s->gate[i]` or `f(x)`."""
    at, depth = end, 0
    while True:
        last = code[at - 1]
        depth += (last in ")]") - (last in "([")
        if code.endswith("->", 0, at):
            at -= 1
        elif depth < 0 or not (depth or last in "([._" or last.isalnum()):
            return at
        at -= 1
