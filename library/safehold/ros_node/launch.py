"""`safehold.ros`."""

from collections.abc import Sequence

from safehold.arguments import Changes, Out, require_linux
from safehold.results import Run
from safehold.ros_node.gate import Gate
from safehold.ros_node.topics import Topics, field_paths
from safehold.running.recording import recorded
from safehold.scenarios import Subject, resolve_scenario, with_filter
from safehold.signalling import raise_with, warn
from safehold_plant.setup import Setup
from safehold_runtime.cbf.settings import ENCLOSING
from safehold_runtime.errors import InputError, missing_extra
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.model.storage.user_modules import forgetting_user_modules
from safehold_runtime.record.folder import save_unfinished
from safehold_runtime.record.rows import Destination, close_all, sample_rows
from safehold_runtime.record.summary import Summary
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.ignored import ignored_settings
from safehold_runtime.scenario.schema import TraceKeys


@forgetting_user_modules()
def ros(
    scenario: Subject,
    changes: Changes = None,
    *,
    ros_args: Sequence[str] = (),
    out: Out = None,
    record: bool = True,
) -> Run:
    """Be a ROS 2 node that filters a command topic, until Ctrl-C or the scenario's own `duration`.

    The scenario is checked before the node starts:

    >>> import safehold as sh
    >>> try:
    ...     sh.ros("acc-road", {"ros.state.fields": {"v": "twist.linear.x"}})
    ... except sh.InputError as error:
    ...     print(error)
    ros.state.fields: no field for v_lead, gap

    Args:
        scenario, changes, out, record: as for `simulate`.
        ros_args: what would follow `--ros-args`, such as ["-r", "state:=/odom"].
    """
    require_linux("ros")
    from safehold_runtime.record.piped_rows import PipedRows

    resolved = _for_a_node(resolve_scenario(scenario, changes))
    if isinstance(ros_args, str) or not all(isinstance(word, str) for word in ros_args):
        raise InputError(f"ros_args: expected a list of words; got {ros_args!r:.80}")
    try:
        from safehold.ros_node.node import serve
    except ImportError as error:
        hint = f"or source a ROS 2 installation ({error})"
        raise InputError(f"{missing_extra('ros', 'rclpy', 'ros')}, {hint}") from None
    topics, duration = Topics(resolved), resolved.keys.duration
    setup = with_filter(Setup(resolved, None))
    resolved = setup.scenario

    def action(to: Destination, stop: Stop) -> Summary:
        records = [sample_rows(to, resolved, PipedRows)] if record else []
        try:
            for rows in records:
                rows.may_wait = False
            gate = Gate(resolved, topics.rounding, records[0] if records else None)
            save_unfinished(to, resolved, gate.figures())
            serve(topics, gate, ["--ros-args", *ros_args], duration, stop)
        finally:
            close_all(records)
        return gate.summary("interrupted" if duration and gate.t < duration else "complete")

    with Stop().on_signals() as stop:
        result = Run(recorded(setup, out, action, stop))
    for problem in result.summary["record_errors"]:
        warn(problem)
    if not result.summary["complete"]:
        raise_with(KeyboardInterrupt(), result)
    return result


def _for_a_node(scenario: Scenario) -> Scenario:
    """The scenario, checked, and without the duration and trace that a model has for simulation."""
    keys = scenario.keys
    if keys.sampling.kind != "periodic":
        raise InputError("sampling.kind: the ROS node is periodic")
    field_paths(scenario)
    for message in ignored_settings(scenario).values():
        warn(message)
    if keys.filter.mode in ENCLOSING and not keys.uncertainty.jitter:
        warn("uncertainty.jitter is 0, so no state is recent enough; set it to the oldest age")
    is_timed = any("duration" in layer.table for layer in scenario.layers)
    return scenario.with_keys(duration=keys.duration if is_timed else None, trace=TraceKeys())
