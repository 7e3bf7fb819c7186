"""Reading and validating a YAML config, with messages that name the key."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from ..common.checks import as_list, suggestion
from ..common.files import check_format
from ..common.yaml_text import Loader
from ..ingest.formats.text import decode

FORMAT_VERSION = 1
MOST_BYTES = 1024**2
MOST_VALUES = 100_000

Names = Annotated[list[str], BeforeValidator(as_list)]


def _plain_values(given: object) -> object:
    """Return what was `given`, if it is a value or a list of values."""
    if isinstance(given, dict) or given == [] or any(isinstance(item, list | dict) for item in as_list(given)):
        raise ValueError("Give a value or a list of values; expressions are not evaluated.")
    return given


Values = Annotated[Any, AfterValidator(_plain_values)]


def _lower_case(given: object) -> Any:
    """Return text in lower case without surrounding spaces, and anything else as it was `given`."""
    return given.strip().lower() if isinstance(given, str) else given


AnyCase = BeforeValidator(_lower_case)  # for a key whose values are words of ours


def by_name(given: object) -> Any:
    """Return a list of names as a mapping of each name to itself, and anything else as it was `given`."""
    names = as_list(given)
    return given if isinstance(given, dict) or not all(isinstance(n, str) for n in names) else {n: n for n in names}


class Section(BaseModel):
    """A part of a config, which refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)
    shorthand: ClassVar[str | None] = None  # the key that bare text in place of the section stands for

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> Any:
        """Return the keys that were `given`, with any shorthand expanded. Refuse an unknown key, with a suggestion."""
        if cls.shorthand is not None and isinstance(given, str):
            return {cls.shorthand: given}
        known = [each.alias or name for name, each in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                raise ValueError(f"Unknown key {'null' if key is None else key!r}. {suggestion(key or 'null', known)}")
        return {} if given is None else given


def _check_tree(root: yaml.Node) -> None:
    """Refuse repeated keys, and aliases that expand without bound, before anything is built."""
    waiting, seen = [root], 0
    while waiting:
        node = waiting.pop()
        if isinstance(node, yaml.MappingNode):
            keys = set()
            for key, value in node.value:
                if isinstance(key, yaml.ScalarNode):
                    if key.value in keys:
                        raise ValueError(f"Line {key.start_mark.line + 1} gives the key {key.value!r} a second time.")
                    keys.add(key.value)
                waiting += [key, value]
        elif isinstance(node, yaml.SequenceNode):
            waiting += node.value
        seen = seen + 1
        if seen + len(waiting) > MOST_VALUES:
            raise ValueError(f"It holds too many values; the limit is {MOST_VALUES:,}.")


def _parse(text: str) -> Any:
    """Return the values in a YAML `text`, after checking its tree."""
    loader = Loader(text)
    root = loader.get_single_node()
    if root is None:
        return None
    _check_tree(root)
    return loader.construct_document(root)


S = TypeVar("S", bound=Section)


def load_config(path: Path, schema: type[S]) -> S:
    """Return the settings in the YAML file at `path`, as checked by a `schema`."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no config file {path}.")
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"{path.name} is too large for a config; the limit is {MOST_BYTES // 1024**2} MB.")
    try:
        given = _parse(decode(path.read_bytes(), None, []))
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise ValueError(f"Cannot read {path.name} as YAML: {' '.join(str(error).split())}") from error
    if not isinstance(given, dict):
        raise ValueError(f"{path.name} must be a YAML config of 'key: value' lines.")
    if isinstance(given.get("format_version"), int):
        check_format(path, given, FORMAT_VERSION)
    return validate(path.name, given, schema)


def validate(source: str, given: dict[str, Any], schema: type[S]) -> S:
    """Return the `given` settings as checked by a `schema`. An error lists every fault, and names their `source`."""
    try:
        return schema.model_validate(given)
    except ValidationError as error:
        problems = [
            f"  {'.'.join(map(str, item['loc'])) or 'top level'}: {_explain(item)}" for item in error.errors()[:8]
        ]
        raise ValueError("\n".join([f"{source} is not valid:", *problems])) from error


def _explain(problem: Any) -> str:
    """Return one of pydantic's errors as a sentence for the user."""
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] == "missing" or problem["input"] is None or problem["input"] == []:
        return "This needs a value."
    message = "Input should be 'key: value' lines" if problem["type"] == "model_type" else problem["msg"]
    return f"{message}; got {str(problem['input'])[:60]!r}."
