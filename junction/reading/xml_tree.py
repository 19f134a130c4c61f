"""XML as a small tree whose nodes know their line. It expands no entities."""

from collections.abc import Collection
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.reading.program_output import Output
from junction.runtime.files import Location


@dataclass
class Node:
    tag: str
    attributes: dict[str, str]
    index: int
    output: Output
    text: str = ""
    children: list["Node"] = field(default_factory=list)

    def all(self, tag: str, name: str | None = None) -> list["Node"]:
        """Return the nodes of that tag below this one, in order; with ``name``, those so named."""
        nodes, waiting = [], self.children[::-1]
        while waiting:
            node = waiting.pop()
            if node.tag == tag and name in (None, node.attributes.get("name")):
                nodes.append(node)
            waiting += node.children[::-1]
        return nodes

    def first(self, tag: str, name: str | None = None) -> "Node":
        if not (nodes := self.all(tag, name)):
            raise self.error(f"<{self.tag}> holds no <{tag}{f' name={name!r}' if name else ''}>")
        return nodes[0]

    def values(self, count: int | None = None, attribute: str | None = None) -> list[float]:
        text = self.text if attribute is None else self.attributes.get(attribute, "")
        return self.output.values(self.index, count, text)

    def rows(self, count: int, width: int) -> Array:
        """Return the numbers of the children, of which there must be ``count``."""
        if len(self.children) != count:
            raise self.error(f"<{self.tag}> has {len(self.children)} rows, where {count} belong")
        return np.array([child.values(width) for child in self.children])

    def error(self, complaint: str) -> InputError:
        return self.output.error(self.index, complaint)


def read_xml(path: Location, skipped: Collection[str] = ()) -> Node:
    """Return the root, without what the ``skipped`` tags hold."""
    output, parser = Output(path), expat.ParserCreate()
    stack, hidden = [Node("the file", {}, 0, output)], 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal hidden
        if hidden or tag in skipped:
            hidden += 1
            return
        stack.append(Node(tag, attributes, parser.CurrentLineNumber - 1, output))
        stack[-2].children.append(stack[-1])

    def end(_: str) -> None:
        nonlocal hidden
        if hidden:
            hidden -= 1
        else:
            stack.pop()

    def characters(text: str) -> None:
        if not hidden and not stack[-1].children:
            stack[-1].text += text

    def refuse(*_: object) -> None:
        raise output.error(
            parser.CurrentLineNumber - 1,
            "it declares a document type, which no such program writes",
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, refuse
    try:
        parser.Parse("\n".join(output.lines).rstrip(), True)
    except expat.ExpatError as error:
        raise output.error(
            error.lineno - 1, f"the XML is cut or damaged ({expat.ErrorString(error.code)})"
        ) from None
    return stack[0]
