"""JSON Schemas of the case and the result, made from the models that check them."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from ucjax.formats.case_schema import CaseFile
from ucjax.formats.json_file import Document
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.results.saved import ResultFile

_MODELS: dict[str, type[BaseModel]] = {"case": CaseFile, "result": ResultFile}


class _Plain(GenerateJsonSchema):
    """Without titles that repeat the keys, or the null that stands for a key left out."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def normalize_name(self, name: str) -> str:
        return super().normalize_name(name).lstrip("_")


def json_schema(kind: str) -> Document:
    schema = _MODELS[kind].model_json_schema(schema_generator=_Plain)
    for definition in schema["$defs"].values():
        definition.pop("title", None)
    title = f"ucjax {kind} file, version {FORMAT_VERSION}"
    return {"$schema": _Plain.schema_dialect, **schema, "title": title}
