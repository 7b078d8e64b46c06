"""A system x' = f(x, u, d) and the barriers h(x) >= 0 that it must keep.

The filter, the emulated plant, the proof and the firmware all come from one `Model`.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.definition.attributes import PLAIN, Attributes
from safehold_runtime.model.definition.values import Values
from safehold_runtime.model.storage.cache import digest_of
from safehold_runtime.model.storage.derived import builder, deriving
from safehold_runtime.pickles import call_of

if TYPE_CHECKING:
    from safehold_runtime.model.definition.algebra import Algebra

_ALGEBRA = "safehold_runtime.model.definition.algebra:Algebra"


class Model(Attributes):
    """A system, its limits and its barriers, as SymPy expressions. It never changes once built.

    Keys are symbols, their names, or vectors of them. Limits, bounds, floors and the fallback may
    use parameters.

    >>> import sympy as sp, safehold as sh
    >>> p, v, u = sp.symbols("p v u")
    >>> sh.Model(dynamics={p: v, v: u}, inputs={u: (-2, 2)}, barriers={"wall": 10 - p}, name="cart")
    <Model cart: states p, v; inputs u; barriers wall>

    Args:
        dynamics: each state's time derivative. The order of the keys is the order of the state.
            Or vectors: (x, rates), or (x, f, g) for x' = f + g u.
        inputs: each input's (lower, upper) limits. None or infinity leaves a side open.
            Or the inputs alone, with no limits.
        barriers: by name, safe where >= 0: an expression, or a `Barrier` with its own alpha.
            A vector gives one for each entry. None makes a model that can only be emulated, as
            a scenario's `plant.model`.
        region: where the system operates, and where proofs hold: (lower, upper) for states or for
            expressions in them, or inequalities.
        nominal: the desired input when the caller gives none. Zero by default.
        fallback: the input for when nothing better is known. By default, nearest to zero.
        parameters: default values. They can change later without a rebuild.
        disturbances: (lower, upper) bounds on unknown signals in the dynamics.
        floors: values below which a state cannot fall, as a braking car's speed stops at zero.
        constraints: by name, >= 0 at each sample and affine in the inputs. They are never eased.
        objectives: by name, an `Objective`: a soft control Lyapunov condition.
        weights: of each input in the cost, sum(weight (u - desired)^2). 1 by default.
        backup: for mode `backup`, in place of the laws that it would find: by input, a law that
            brings the system to rest, which may use `latch`. Or by state, an equilibrium, about
            which a law is designed by LQR.
        units: a label for any name, shown in reports and generated code.
        name: a label for the model.
        defaults: scenario keys that apply unless a scenario says otherwise.

    Attributes:
        states: the names of the states, in the order that a filter takes them.
        input_names: those of the inputs, in the order that a filter returns them.
        barriers: each barrier's expression, by name.
        relative_degree: by barrier, how often it is differentiated before an input appears.
            It is 0 if a kink comes first. Only mode `backup` can keep such a barrier.
        parameters: each default value, by name.
    """

    def __init__(
        self,
        *,
        dynamics: Any,
        inputs: Any,
        barriers: Any,
        region: Any = None,
        nominal: Any = None,
        fallback: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        disturbances: Mapping[Any, Any] | None = None,
        floors: Mapping[Any, Any] | None = None,
        constraints: Any = None,
        objectives: Mapping[str, Any] | None = None,
        weights: Any = None,
        backup: Any = None,
        units: Mapping[Any, str] | None = None,
        name: str = "model",
        defaults: Mapping[str, Any] | None = None,
    ) -> None:
        arguments = {key: value for key, value in locals().items() if key != "self"}
        self._take(builder(_ALGEBRA)(arguments))

    _rebuild: Callable[[], "Model"]
    """A model that came from the cache already compiled gets its algebra from this."""

    def _take(self, algebra: "Algebra") -> None:
        """Every attribute is set, so that none of a subclass's own can hide a checked one."""
        for stale in ("_compiled_data", "_compiled", "_digest"):
            vars(self).pop(stale, None)
        names = Attributes.__annotations__
        vars(self).update({name: getattr(algebra, name) for name in names}, _algebra=algebra)

    @cached_property
    def _algebra(self) -> "Algebra":
        with deriving():
            algebra = self._rebuild()._algebra
        # Both forms share the tables within `defaults`, as they do when the cache is cold.
        defaults = vars(self).get("_compiled_data", {}).get("defaults", {})
        defaults.update({key: algebra.defaults[key] for key in defaults})
        return algebra

    @cached_property
    def _compiled_data(self) -> dict[str, Any]:
        compile_to_data = builder("safehold_runtime.model.storage.form:compiled_data")
        return cast(dict[str, Any], compile_to_data(self, self._algebra))

    @cached_property
    def _compiled(self) -> CompiledModel:
        return CompiledModel.of(self._compiled_data, self)

    @cached_property
    def _digest(self) -> str | None:
        """What is derived from the model is kept on disk under this, which omits its `defaults`."""
        return digest_of(self._compiled.json) if type(self) is Model else None

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):  # Nothing that comes of such a model may pass for another's.
            vars(self).pop("_compiled_data", None)
            vars(self).pop("_compiled", None)
            self._digest = None
        super().__setattr__(name, value)

    def replace(self, **changes: Any) -> "Model":
        """A new model with these arguments in place of this one's. Each is replaced whole.

        >>> import safehold as sh
        >>> road = sh.load_model("acc-road")
        >>> road.replace(disturbances={"a_lead": (-9, 4)}).values().disturbances
        ((-9.0, 4.0),)
        """
        model = object.__new__(Model)
        model._take(builder(_ALGEBRA)(*self._algebra._replaced(changes)))
        return model

    def values(self, parameters: Mapping[Any, float] | None = None) -> Values:
        """The limits, bounds and floors as numbers, with `parameters` in place of the defaults.

        >>> import safehold as sh
        >>> sh.load_model("acc-road").values({"m": 1000}).limits
        ((-7000.0, 2500.0),)
        """
        return self._compiled.values(parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        """A start that is an expression goes as its formula, so that unpickling needs no SymPy."""
        compiled = self._compiled
        starts = {
            name: {"data": start["data"], "definitions": start["definitions"]}
            if start["names"]
            else start["known"][()]
            for name, start in compiled.starts.items()
        }
        defaults = compiled.defaults | ({"initial": starts} if starts else {})
        return call_of("restored_model", compiled.json, defaults)

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: states {', '.join(self.states)}; "
            f"inputs {', '.join(self.input_names)}; barriers {', '.join(self._compiled.barriers)}>"
        )


def compiled_of(model: Model) -> CompiledModel:
    """The model as running code takes it. Each model is compiled once."""
    return model._compiled


def model_of(compiled: CompiledModel) -> Model:
    """The model that was compiled, for building code and for a user."""
    return cast(Model, compiled.symbolic)


def precompiled(data: dict[str, Any], rebuild: Callable[[], Model]) -> Model:
    """The model that `rebuild` returns, from its compiled `data`, with no algebra until needed."""
    model = object.__new__(Model)
    model._compiled_data, model._rebuild = data, rebuild
    vars(model).update({name: getattr(model._compiled, name) for name in PLAIN})
    return model
