"""A suite's summary as JUnit XML, with a test case for each cell."""

import re
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_ERRORS = {"hung", "crashed"}


def describe(cell: Mapping[str, Any], kind: str) -> str:
    """One problem of a cell, in lines of text."""
    runs = sum(cell["counts"].values())
    if kind not in cell["groups"]:
        return f"{cell['expect']} was not found in {runs} runs" if runs else "it did not run"
    group = cell["groups"][kind]
    lines = [f"{kind} in {group['count']} of {runs} runs, first with seed {group['first']['seed']}"]
    return "\n".join(
        [*lines, *filter(None, (group["first"]["summary"], group["first"]["command"]))]
    )


def junit(summary: Mapping[str, Any]) -> bytes:
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name=_text(summary["name"]))
    for cell in summary["cells"]:
        names = {
            "classname": _text(f"{summary['name']}.{cell['entry']}"),
            "name": _text(cell["name"]),
        }
        case = ElementTree.SubElement(suite, "testcase", names, time=str(cell["seconds"]))
        if problems := cell["problems"]:
            tag = "error" if _ERRORS.issuperset(problems) else "failure"
            element = ElementTree.SubElement(case, tag, message=_text(", ".join(problems)))
            element.text = _text("\n\n".join(describe(cell, kind) for kind in problems))
    suite.set("tests", str(len(suite)))
    suite.set("time", str(round(sum(cell["seconds"] for cell in summary["cells"]), 2)))
    for tag in ("failure", "error"):
        suite.set(f"{tag}s", str(len(suite.findall(f"testcase/{tag}"))))
    xml: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return xml


def _text(text: str) -> str:
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)
