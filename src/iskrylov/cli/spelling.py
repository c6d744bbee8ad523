"""Spelling out the symbols that a terminal's encoding lacks."""

import codecs
import unicodedata

HANDLER = "iskrylov-spelling"
_SYMBOLS = {"ℓ": "ell", "‖": "||", "×": "x", "→": "->", "∞": "inf", "≤": "<=", "≥": ">=", "≈": "~", "−": "-", "–": "-"}
_SYMBOLS |= {"—": "-", "’": "'", "÷": "/", "·": "*", "√": "sqrt ", "†": "^+", "…": "...", "λ": "lambda", "≠": "!="}


def _spelt(symbol: str) -> str:
    name = unicodedata.name(symbol, f"U+{ord(symbol):04X}")
    plain = unicodedata.normalize("NFKD", symbol).encode("ascii", "ignore").decode()
    if symbol in _SYMBOLS:
        return _SYMBOLS[symbol]
    if name.startswith("GREEK"):
        return name.split()[-1].capitalize() if "CAPITAL" in name else name.split()[-1].lower()
    return "^" * unicodedata.decomposition(symbol).startswith("<super>") + plain if plain else f"<{name.lower()}>"


def _handle(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


def as_printed(text: str, encoding: str | None) -> str:
    """For lining up columns."""
    return text.encode(encoding or "utf-8", HANDLER).decode(encoding or "utf-8")


codecs.register_error(HANDLER, _handle)
