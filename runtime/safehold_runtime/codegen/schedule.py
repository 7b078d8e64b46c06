"""Put the operations of a graph in order, and give each result a slot in a work array."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

_BLOCK = 1024
"""Operations are regrouped only within this many, so that few results are kept at a time."""


@dataclass(frozen=True, eq=False)
class ScheduledStep:
    """An operation on the results of `args`. A load or a store has a `place`: (vector, index)."""

    op: str
    args: tuple["ScheduledStep", ...] = ()
    place: tuple[int, int] = (0, 0)


Instruction = tuple[str, int, int, int]
"""An operation, its result's slot, and its operands' slots. A store's slot is what it reads."""


def depth_first(stores: Iterable[ScheduledStep]) -> list[ScheduledStep]:
    """Every step, just before the first that needs it."""
    order: dict[ScheduledStep, None] = {}
    for store in stores:
        pending = [store]
        while pending:
            if waiting := [arg for arg in pending[-1].args if arg not in order]:
                pending.append(max(waiting, key=lambda arg: len(arg.args)))  # Loads can wait.
            else:
                order[pending.pop()] = None
    return list(order)


def in_waves(order: Sequence[ScheduledStep]) -> list[ScheduledStep]:
    """`order`, with the steps of one operation together wherever none needs another's result."""
    regrouped = []
    for start in range(0, len(order), _BLOCK):
        wave: dict[ScheduledStep, int] = {}
        for step in order[start : start + _BLOCK]:
            wave[step] = 1 + max((wave.get(arg, 0) for arg in step.args), default=0)
        last = max(wave.values()) + 1
        regrouped += sorted(wave, key=lambda s: (last if s.op == "store" else wave[s], s.op))
    return regrouped


def with_slots(order: Sequence[ScheduledStep]) -> tuple[list[Instruction], int]:
    """The instructions, and how many slots they use. A slot is used again once it is spent."""
    last_use = {arg: step for step in order for arg in step.args}
    slots: dict[ScheduledStep, int] = {}
    free: list[int] = []
    fresh, instructions = count(), []
    for step in order:
        operands = [slots[arg] for arg in step.args]
        free += [slots[arg] for arg in dict.fromkeys(step.args) if last_use[arg] is step]
        if step.op == "store":
            instructions.append((step.op, operands[0], *step.place))
        else:
            slots[step] = free.pop() if free else next(fresh)
            a, b = (operands[0], operands[-1]) if operands else step.place
            instructions.append((step.op, slots[step], a, b))
    return instructions, next(fresh)
