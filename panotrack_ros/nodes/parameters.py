"""Declares groups of settings as ROS parameters."""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import Field, fields
from itertools import pairwise
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, ParameterType, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..core.settings import Checked, checked
from ..errors import InputError, describe, log
from ..io.parameters import check_names
from ..io.settings_file import applies_to

_TYPES = {
    bool: ParameterType.PARAMETER_BOOL,
    int: ParameterType.PARAMETER_INTEGER,
    float: ParameterType.PARAMETER_DOUBLE,
    str: ParameterType.PARAMETER_STRING,
    tuple: ParameterType.PARAMETER_DOUBLE_ARRAY,
}


def declare(node: Node, *groups: type[Checked]) -> dict[str, Any]:
    """Declare the groups' fields and return their values. Misspelt names are reported."""
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}  # rclpy has no getter
    for name in given:
        try:
            check_names([name], *groups)
        except InputError as error:
            log.warning("%s", error)
    _report_unused_files(node.get_fully_qualified_name())
    values = {}
    for declared in (declared for group in groups for declared in fields(group)):
        values[declared.name] = checked(declared, given.get(declared.name, declared.default))
        node.declare_parameter(declared.name, values[declared.name], _descriptor(declared), ignore_override=True)
    return values


def on_change(node: Node, apply: Callable[[dict[str, Any]], None], *groups: type[Checked]) -> None:
    """Pass valid changes of live settings to `apply`, which may refuse them too, and refuse all others."""
    known = {declared.name: declared for group in groups for declared in fields(group)}

    def judge(parameters: list[Parameter]) -> SetParametersResult:
        changes = {}
        try:
            for parameter in (parameter for parameter in parameters if parameter.name in known):
                declared = known[parameter.name]
                value = checked(declared, parameter.value)
                is_changed = value != checked(declared, node.get_parameter(parameter.name).value)
                if is_changed and not declared.metadata["live"]:
                    raise InputError(f"{parameter.name} is read only at the start; restart the node with the new value")
                changes[parameter.name] = value
            apply(changes)
        except (InputError, OSError) as error:
            return SetParametersResult(successful=False, reason=describe(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(judge)


def show(node: Node, **values: Any) -> None:
    """Bring parameters up to date with settings that the node has changed by itself."""
    for name, value in values.items():
        if node.get_parameter(name).value != value:
            node.set_parameters([Parameter(name, value=value)])


def _report_unused_files(node: str) -> None:
    """ROS passes over them in silence."""
    for option, path in pairwise(sys.argv):
        with suppress(InputError):  # ROS has read it, so its YAML is no fault
            if option == "--params-file" and not applies_to(Path(path), node):
                section = f"/**/{node.rpartition('/')[2]}"
                log.warning("%s has no section for %s, so it is not used; name the section %s", path, node, section)


def _descriptor(declared: Field[Any]) -> ParameterDescriptor:
    kind = type(declared.default)
    about = declared.metadata
    constraints = [f"One of {', '.join(about['among'])}."] if about["among"] else []
    if not about["live"]:
        constraints.append("Read only at the start.")
    # Dynamic typing lets a user write 2 for 2.0; `checked` still holds the value to its type.
    descriptor = ParameterDescriptor(
        type=_TYPES[kind],
        description=about["help"],
        additional_constraints=" ".join(constraints),
        dynamic_typing=kind is float,
    )
    if kind is int:
        descriptor.integer_range = [IntegerRange(from_value=about["within"][0], to_value=about["within"][1], step=1)]
    elif kind is float:
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(about["within"][0]), to_value=float(about["within"][1]))
        ]
    return descriptor
