"""What the OpenAPI document needs beyond FastAPI's own, for a generated client to work."""

from typing import Any

from transfqi_service.web.problems import Problem


def completed(document: dict[str, Any]) -> dict[str, Any]:
    # A response's `model` would put Problem here too, but under the route's own media type.
    document["components"]["schemas"]["Problem"] = Problem.model_json_schema()
    _constants_as_enums(document)
    return document


def _constants_as_enums(node: Any) -> None:
    """The two mean the same, but openapi-python-client tries no other member of a union after a constant."""
    if isinstance(node, dict):
        for member in node.get("anyOf", ()):
            if "const" in member:
                member["enum"] = [member.pop("const")]
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            _constants_as_enums(child)
