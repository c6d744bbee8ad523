"""From a solver's `sketch` and `block_size` options to a sketch object."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from iskrylov import registry
from iskrylov.contracts.sketch import is_sketch


def make_sketch(sketch: Any, block_size: int | None = None) -> Any:
    """Accept a name, a table such as {"name": "partition", "remainder": "keep"}, a class or an object."""
    options = {}
    if isinstance(sketch, Mapping):
        options = dict(sketch)
        if "name" not in options:
            raise ValueError("a sketch given as a table needs a 'name'")
        sketch = options.pop("name")
    if block_size is not None:
        if "block_size" in options:
            raise TypeError("block_size is given twice: once for the solver, and once for its sketch")
        options["block_size"] = block_size
    name = registry.name_of(sketch)
    factory = registry.sketches.get(sketch) if isinstance(sketch, str) else sketch
    if isinstance(factory, type) or (isinstance(sketch, str) and callable(factory) and not is_sketch(factory)):
        if "state" in registry.parameters(factory)[0] and not isinstance(factory, type):
            raise TypeError(f"the sketch {name} is a bare function of the state: mark it with @iskrylov.row_rule")
        registry.with_defaults(f"the sketch {name!r}", factory, options)
        factory, options = factory(**options), {}
    sketch = factory
    if not is_sketch(sketch):
        raise TypeError(f"sketch must be a name, a row_rule or an object with a draws method, not {sketch!r}")
    if options:
        raise TypeError("a sketch object carries its own options: give block_size to it, not to the solver")
    return sketch


def sketch_options(sketch: Any) -> dict[str, Any]:
    """The options that a sketch object carries."""
    if dataclasses.is_dataclass(sketch):
        return {field.name: getattr(sketch, field.name) for field in dataclasses.fields(sketch)}
    return {name: value for name, value in getattr(sketch, "__dict__", {}).items() if not name.startswith("_")}


def describe_sketch(choice: Any, sketch: Any) -> dict[str, Any]:
    """What a result reports of the sketch that `choice` gave: its name or the object, and its options."""
    return {"sketch": choice["name"] if isinstance(choice, Mapping) else choice, **sketch_options(sketch)}


def from_description(options: Mapping[str, Any]) -> Any:
    """The sketch that `describe_sketch` reported."""
    choice = options["sketch"]
    factory = registry.sketches.get(choice) if isinstance(choice, str) else choice
    if is_sketch(factory) and not isinstance(factory, type):
        return factory
    taken = registry.parameters(factory)[0]
    return make_sketch({"name": choice, **{name: options[name] for name in taken if name in options}})
