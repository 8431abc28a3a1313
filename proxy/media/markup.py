"""An XML document together with the places of its parts in the text, which lxml does not tell."""

import re
from collections.abc import Iterator
from functools import cached_property
from xml.sax.saxutils import escape

from lxml import etree

from proxy.media.references import Unreadable

Element = etree._Element

_MAX_TAGS = 200_000
_MAX_ATTRIBUTES = 200
_VALUE_START = re.compile(r"""=\s*+["']""")
_TOKEN = re.compile(
    r"""<!--.*?-->|<!\[CDATA\[.*?\]\]>|<\?.*?\?>|(<(?:[^>"']++|"[^"]*+"|'[^']*+')*+>)""", re.DOTALL
)
_NAME = re.compile(r"<[^\s/>]+")
_ATTRIBUTE = re.compile(r"""\s++([^\s=]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")
_CONTENT = re.compile(r"(?:\s++|<!--.*?-->)*+(?:<!\[CDATA\[(.*?)\]\]>|([^<]*+))", re.DOTALL)


class Markup:
    def __init__(self, body: bytes, text: str) -> None:
        # An MPD has no use for a DTD, and without one there are no entities to expand.
        if "<!DOCTYPE" in text or text.count("<") > _MAX_TAGS or text.count("=") > 3 * _MAX_TAGS:
            raise Unreadable
        # libxml2 takes quadratic time over the attributes of one element.
        crowded = (tag for tag in text.split("<") if tag.count("=") > _MAX_ATTRIBUTES)
        if any(len(_VALUE_START.findall(tag)) > _MAX_ATTRIBUTES for tag in crowded):
            raise Unreadable
        parser = etree.XMLParser(
            resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
        )
        try:
            self.root = etree.fromstring(body, parser)
        except (etree.LxmlError, ValueError):
            raise Unreadable from None
        self.text = text

    def span(self, element: Element) -> tuple[int, int]:
        """From the start of the opening tag to the end of the closing one."""
        start, _, end = self._places[element]
        return start, end

    def value_span(self, element: Element, attribute: str | None) -> tuple[int, int] | None:
        """The place of an attribute's value or, for None, of the text, without space around it."""
        _, inside, end = self._places[element]
        if attribute:
            found = self._attribute(element, attribute)
        else:
            found = _CONTENT.match(self.text, inside, end)
            if found and self.text[found.end() : end].lstrip().startswith("<![CDATA["):
                return None  # text in several pieces has no one place
        if not found or not found.lastindex or not (value := found[found.lastindex]).strip():
            return None
        start = found.start(found.lastindex)
        return start + len(value) - len(value.lstrip()), start + len(value.rstrip())

    def _attribute(self, element: Element, name: str) -> re.Match[str] | None:
        start, inside, _ = self._places[element]
        found = _NAME.match(self.text, start)
        while found and (found := _ATTRIBUTE.match(self.text, found.end(), inside)):
            if found[1] == name or (name == "href" and found[1].endswith(":href")):
                break
        return found

    @cached_property
    def _places(self) -> dict[Element, tuple[int, int, int]]:
        """Opening tags come in the same order in the text as elements do in the tree."""
        places = {}
        elements = self.root.iter("*")
        unclosed: list[tuple[Element, int, int]] = []
        for token in _TOKEN.finditer(self.text):
            if not (tag := token[1]):
                continue
            if not tag.startswith("</") and (element := next(elements, None)) is not None:
                unclosed.append((element, *token.span()))
            if unclosed and (tag.startswith("</") or tag.endswith("/>")):
                element, start, inside = unclosed.pop()
                places[element] = start, inside, token.end()
        if unclosed or next(elements, None) is not None:  # an encoding that hides the tags from us
            raise Unreadable
        return places


def name_of(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def children(element: Element, name: str) -> Iterator[Element]:
    return element.iterchildren("{*}" + name)


def child(element: Element, name: str) -> Element | None:
    return next(children(element, name), None)


def in_cdata(text: str, position: int) -> bool:
    return text[max(0, position - 200) : position].rstrip().endswith("<![CDATA[")


def escaped(value: str) -> str:
    """Fit for text and attributes, whatever the document's encoding."""
    return escape(value, {'"': "&quot;", "'": "&apos;"}).encode("ascii", "xmlcharrefreplace").decode()
