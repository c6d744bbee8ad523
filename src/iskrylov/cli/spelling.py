"""Spelling out the symbols that a terminal's encoding lacks."""

import codecs
import unicodedata

HANDLER = "iskrylov-spelling"
_SYMBOLS = {"ℓ": "ell", "‖": "||", "×": "x", "→": "->", "∞": "inf", "≤": "<=", "≥": ">=", "≈": "~", "−": "-", "–": "-"}
_SYMBOLS |= {"—": "-", "’": "'", "÷": "/", "·": "*", "√": "sqrt ", "†": "^+", "…": "...", "λ": "lambda", "≠": "!="}
_SYMBOLS |= {"←": "<-", "½": "1/2", "±": "+-", "⟨": "<", "⟩": ">"}


def _spelt(symbol: str) -> str:
    if symbol in _SYMBOLS:
        return _SYMBOLS[symbol]
    name = unicodedata.name(symbol, f"U+{ord(symbol):04X}")
    if name.startswith("GREEK"):
        letter = name.split()[-1]
        return letter.capitalize() if "CAPITAL" in name else letter.lower()
    plain = unicodedata.normalize("NFKD", symbol).encode("ascii", "ignore").decode()
    if not plain:
        return f"<{name.lower()}>"
    is_superscript = unicodedata.decomposition(symbol).startswith("<super>")
    return f"^{plain}" if is_superscript else plain


def _handle(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


def as_printed(text: str, encoding: str | None) -> str:
    """For lining up columns."""
    return text.encode(encoding or "utf-8", HANDLER).decode(encoding or "utf-8")


codecs.register_error(HANDLER, _handle)
