"""The YAML of a config: safe, and with 010, NO and 12:30 as text and 1e-3 as a number."""

import re
from typing import Any

import yaml

_SCALARS = {
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
}


class Loader(yaml.SafeLoader):
    """Reads a config."""

    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


class _Dumper(yaml.SafeDumper):
    """Quotes any text that `Loader`, or an ordinary YAML reader, would take for something else."""


for _tag, _pattern in _SCALARS.items():
    for _dialect in (Loader, _Dumper):
        _dialect.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def to_yaml(value: object) -> str:
    """Return a config, or a part of one, as lines that read back unchanged."""
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=90, default_flow_style=None)


def one_line(value: dict[Any, Any]) -> str:
    """Return a mapping as one line that reads back unchanged."""
    text = yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10_000, default_flow_style=True)
    return " ".join(text.split("\n")).strip()
