"""Text for a console or a pipe of any encoding."""

import codecs
import sys
from typing import Any

_PLAIN = {
    "ħ": "hbar", "ρ": "rho", "τ": "tau", "ω": "omega", "γ": "gamma", "Γ": "Gamma", "Λ": "Lambda",
    "Ω": "Omega", "Π": "Pi", "Δ": "Delta", "Å": "A", "²": "^2", "³": "^3", "⁴": "^4", "⁻": "-",
    "¹": "1", "₀": "0", "−": "-", "–": "-", "→": "->", "√": "sqrt", "≤": "<=", "≥": ">=", "µ": "u",
}  # fmt: skip


def _spelled_out(error: Any) -> tuple[str, int]:
    symbols = error.object[error.start : error.end]
    return "".join(_PLAIN.get(symbol) or ascii(symbol)[1:-1] for symbol in symbols), error.end


def printable(text: str) -> str:
    """Spell out the symbols that the console's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "phonoflux").decode(encoding)


codecs.register_error("phonoflux", _spelled_out)
