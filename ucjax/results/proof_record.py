"""What a proof did, as a result file has it."""

from typing import TYPE_CHECKING

from ucjax.formats.json_file import Document
from ucjax.model.status import ProofEnd

if TYPE_CHECKING:
    from ucjax.model.solution import Proof


def proof_record(proof: "Proof") -> Document:
    counts = {key: int(getattr(proof, key)) for key in ("nodes", "discarded", "rejected")}
    return {"ended": ProofEnd(int(proof.ended)).name.lower(), **counts}


def doubts(record: Document) -> list[str]:
    """Sentences on what HiGHS said and was not believed."""
    texts = {
        "discarded": "bound(s) or claim(s) of infeasibility from HiGHS were refuted, and discarded",
        "rejected": "schedule(s) from HiGHS failed our dispatch or validation, and were not used",
    }
    return [f"{record[key]} {text}" for key, text in texts.items() if record.get(key)]
