"""Checks that the crate still has every public item of the last release.

    api.py check CRATE.json LISTING
    api.py list CRATE.json > LISTING

CRATE.json is rustdoc's JSON. A listing has a line for each promise to a program, so a harmless
addition only adds lines. What a program may spell out in full (the fields of a struct, the variants
of an enum, the methods that a trait requires) is one line, which an addition therefore changes.
A type in a signature goes by its last name, so it may move between private modules.
"""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

Node = dict[str, Any]

# Rustdoc lists these, but a stable program cannot name them.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}


def only(node: Node | str) -> tuple[str, Any]:
    """The case of an enum, and its contents."""
    return (node, None) if isinstance(node, str) else next(iter(node.items()))


def within(opening: str, parts: Iterable[str], closing: str) -> str:
    text = ", ".join(parts)
    return opening + text + closing if text else ""


def is_open(item: Node) -> bool:
    return "non_exhaustive" in json.dumps(item["attrs"])


class Crate:
    def __init__(self, file: str) -> None:
        self.json: Node = json.loads(Path(file).read_text())

    def item(self, number: int) -> Node:
        found: Node = self.json["index"][str(number)]
        return found

    def path(self, path: Node) -> str:
        known = self.json["paths"].get(str(path["id"]))
        name: str = known["path"][-1] if known else path["path"].split("::")[-1]
        kind, arguments = only(path["args"] or "none")
        if kind == "parenthesized":
            inputs = ", ".join(map(self.type, arguments["inputs"]))
            return f"{name}({inputs}){self.output(arguments)}"
        if kind != "angle_bracketed":
            return name
        given = [self.type(one["type"]) for one in arguments["args"] if "type" in one]
        for one in arguments["constraints"]:
            how, bound = only(one["binding"])
            value = (
                self.type(bound["type"]) if how == "equality" else self.bounds(bound)
            )
            given.append(f"{one['name']} = {value}")
        return name + within("<", given, ">")

    def bounds(self, bounds: list[Node]) -> str:
        traits = [
            self.path(one["trait_bound"]["trait"])
            for one in bounds
            if "trait_bound" in one
        ]
        lasting = ["'static" for one in bounds if one.get("outlives") == "'static"]
        return " + ".join(sorted(traits) + lasting)

    def type(self, node: Node) -> str:
        kind, inner = only(node)
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "generic" | "primitive":
                return str(inner)
            case "borrowed_ref":
                lifetime = "'static " if inner["lifetime"] == "'static" else ""
                return f"&{lifetime}{'mut ' * inner['is_mutable']}{self.type(inner['type'])}"
            case "tuple":
                return f"({', '.join(map(self.type, inner))})"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                return "dyn " + " + ".join(
                    self.path(one["trait"]) for one in inner["traits"]
                )
            case "qualified_path":
                return f"{self.type(inner['self_type'])}::{inner['name']}"
        return kind

    def output(self, signature: Node) -> str:
        return f" -> {self.type(signature['output'])}" if signature["output"] else ""

    def generics(self, generics: Node) -> str:
        """Gives the same text for a bound, whether it is inline or after `where`."""
        bounds: dict[str, list[Node]] = {}
        for one in generics["params"]:
            kind, inner = only(one["kind"])
            if kind == "type" and not inner["is_synthetic"]:
                bounds[one["name"]] = list(inner["bounds"])
        for one in generics["where_predicates"]:
            if predicate := one.get("bound_predicate"):
                bounds.setdefault(self.type(predicate["type"]), []).extend(
                    predicate["bounds"]
                )
        parts = (
            f"{name}: {self.bounds(all)}".rstrip(": ") for name, all in bounds.items()
        )
        return within("<", parts, ">")

    def fields(self, name: str, item: Node, shape: Node | str) -> Iterator[str]:
        """The fields of a struct or a variant."""
        kind, inner = only(shape)
        numbers = (inner if kind == "tuple" else inner["fields"]) if inner else []
        fields = [self.item(number) for number in numbers if number is not None]
        for field in fields:
            yield f"field {name}.{field['name']}: {self.type(field['inner']['struct_field'])}"
        hides_some = None in numbers or (
            isinstance(inner, dict) and inner["has_stripped_fields"]
        )
        if not hides_some and not is_open(item):
            yield f"all fields of {name}: {', '.join(sorted(one['name'] for one in fields))}".strip()

    def implementations(self, name: str, numbers: list[int]) -> Iterator[str]:
        traits = []
        for block in (self.item(number)["inner"]["impl"] for number in numbers):
            if block["trait"] is None:
                for member in map(self.item, block["items"]):
                    yield from self.lines(f"{name}::{member['name']}", member)
            elif not block["blanket_impl"] and not block["is_negative"]:
                trait = self.path(block["trait"])
                if trait not in UNSTABLE_TRAITS:
                    target = self.type(block["for"])
                    is_own = target.split("<")[0] == name.split("::")[-1]
                    traits.append(trait if is_own else f"{trait} for {target}")
        # The generated types all derive the same few.
        if not name.startswith("packd::proto::"):
            yield from (f"impl {name}: {trait}" for trait in traits)

    def module(self, name: str, numbers: list[int]) -> Iterator[str]:
        for item in map(self.item, numbers):
            use = item["inner"].get("use")
            if not use:
                yield from self.lines(f"{name}::{item['name']}", item)
            elif str(use["id"]) not in self.json["index"]:
                yield f"use {name}::{use['name']}"
            elif use["is_glob"]:
                yield from self.module(
                    name, self.item(use["id"])["inner"]["module"]["items"]
                )
            else:
                yield from self.lines(f"{name}::{use['name']}", self.item(use["id"]))

    def lines(self, name: str, item: Node) -> Iterator[str]:
        kind, inner = only(item["inner"])
        generics = self.generics(inner["generics"]) if "generics" in inner else ""
        match kind:
            case "module":
                yield from self.module(name, inner["items"])
            case "function":
                inputs = ", ".join(
                    self.type(given) for _, given in inner["sig"]["inputs"]
                )
                prefix = "async " * inner["header"]["is_async"]
                yield f"{prefix}fn {name}{generics}({inputs}){self.output(inner['sig'])}"
                if inner["header"]["is_const"]:
                    yield f"const fn {name}"
            case "struct" | "variant":
                yield f"{kind} {name}{generics}"
                yield from self.fields(name, item, inner["kind"])
            case "enum":
                yield f"enum {name}{generics}"
                variants = list(map(self.item, inner["variants"]))
                for variant in variants:
                    yield from self.lines(f"{name}::{variant['name']}", variant)
                if not is_open(item) and not inner["has_stripped_variants"]:
                    yield f"all variants of {name}: {', '.join(sorted(v['name'] for v in variants))}"
            case "trait":
                members = list(map(self.item, inner["items"]))
                required = [
                    m["name"]
                    for m in members
                    if not only(m["inner"])[1].get("has_body")
                ]
                yield f"trait {name}{generics}: {self.bounds(inner['bounds'])} {sorted(required)}"
                for member in members:
                    yield from self.lines(f"{name}::{member['name']}", member)
            case _:
                of = f": {self.type(inner['type'])}" if inner.get("type") else ""
                yield f"{kind} {name}{generics}{of}"
        if kind in ("struct", "enum"):
            yield from self.implementations(name, inner["impls"])

    def listing(self) -> set[str]:
        return set(self.lines("packd", self.item(self.json["root"])))


def main() -> None:
    match sys.argv[1:]:
        case ["list", crate]:
            print("\n".join(sorted(Crate(crate).listing())))
        case ["check", crate, listing]:
            released = set(Path(listing).read_text().splitlines())
            if missing := sorted(released - Crate(crate).listing()):
                sys.exit(
                    "These were released, and are changed or gone:\n  "
                    + "\n  ".join(missing)
                )
            print(f"All {len(released)} released items are there.")
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
