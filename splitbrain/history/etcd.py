"""The calls that etcd's robustness tests record. Those on a single key are `get` and `put`."""

from collections.abc import Iterable, Mapping
from typing import Any


def is_request(request: Any) -> bool:
    return (
        isinstance(request, Mapping) and "Type" in request and bool({"Txn", "Range"} & {*request})
    )


def plainly(request: Mapping[str, Any], response: Any) -> tuple[Any, Any, Any, Any, Any]:
    """The function, key, argument, result and error. Any other call keeps its type and contents."""
    error = response.get("Error") or response.get("Err") if isinstance(response, Mapping) else None
    if not isinstance(response, Mapping) or response.get("PartialResponse"):
        error = error or "the response is not known"
    try:
        if request["Type"] == "range":
            asked = request["Range"]
            if not any(asked.get(name) for name in ("End", "WithPrefix", "Revision")):
                found = [] if error else response["Range"]["KVs"]
                key = asked["Start"] if "Start" in asked else asked["Key"]
                return "get", key, None, _text(found[0]["Value"]) if found else None, error
        elif request["Type"] == "txn" and not request["Txn"].get("Conditions"):
            [step] = request["Txn"]["OperationsOnSuccess"]
            if step["Type"] == "put-operation" and not step["Put"].get("LeaseID"):
                return "put", step["Put"]["Key"], _text(step["Put"]["Value"]), None, error
            if step["Type"] == "delete-operation":
                return "put", step["Delete"]["Key"], "", None, error
    except (AttributeError, LookupError, TypeError, ValueError):
        pass
    return request["Type"], None, request, response, error


def _text(value: Mapping[str, Any]) -> Any:
    """A long value is recorded by its hash."""
    return f"hash {value['Hash']}" if value.get("Hash") else value["Value"]


def missing_writes(calls: Iterable[Mapping[str, Any]], clients: int) -> list[str]:
    """Each client has a file of its own, and one alone is full of reads that nobody wrote."""
    ours = [call for call in calls if is_request(call.get("input"))]
    responses = [call["output"] for call in ours if isinstance(call.get("output"), Mapping)]
    revisions = [each["Revision"] for each in responses if type(each.get("Revision")) is int]
    writes = sum(call["input"]["Type"] != "range" for call in ours)
    # Several clients may have begun on a store that was not new.
    first = min(revisions, default=1) if clients > 1 else 1
    if max(revisions, default=1) - first <= writes:
        return []
    return [
        f"etcd reached revision {max(revisions)}, but only {writes} writes are here:"
        " give the directory that holds every client's operations.json"
    ]
