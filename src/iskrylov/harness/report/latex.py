"""Tables as LaTeX that pdflatex takes with no package, whatever their labels."""

import re
import unicodedata
from collections.abc import Iterable

from iskrylov.harness.report.cells import Table

_MATH = """
ℓ ell × times ∞ infty → to ← leftarrow ↔ leftrightarrow ⇒ Rightarrow ↑ uparrow ↓ downarrow ‖ | ≤ leq ≥ geq ≠ neq
≈ approx ∼ sim ≃ simeq ≡ equiv ≪ ll ≫ gg ± pm ∓ mp · cdot ⋅ cdot ÷ div √ surd ∑ sum ∏ prod ∫ int ∂ partial
∇ nabla ∆ Delta ∈ in ⊂ subset ⊆ subseteq ∩ cap ∪ cup ∅ emptyset ∝ propto ⊥ perp ⊤ top ⊗ otimes ⊕ oplus ∘ circ
• bullet ⋆ star ∗ ast ¬ neg ⟨ langle ⟩ rangle ⌈ lceil ⌉ rceil ⌊ lfloor ⌋ rfloor ε varepsilon ϵ epsilon φ varphi
ϕ phi ϑ vartheta ς varsigma λ lambda Λ Lambda
"""
_TEXT = "ß ss æ ae Æ AE œ oe Œ OE ø o Ø O ł l Ł L ı i † dag ‡ ddag § S ¶ P … dots £ pounds © copyright"
_SYMBOLS = {
    **{symbol: rf"$\{name}$" for symbol, name in re.findall(r"(\S) (\S+)", _MATH)},
    **{symbol: rf"\{name}{{}}" for symbol, name in re.findall(r"(\S) (\S+)", _TEXT)},
    **{character: rf"\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`'"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", '"': r'\texttt{"}', "–": "{--}", "—": "{---}", "−": "$-$"},
    **{"‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}", "°": r"$^\circ$", "′": "$'$", "⁄": "/"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)
_MOST_COLUMNS = 10
"""More would not fit across a page, so they go on in another tabular."""


def as_text(label: str) -> str:
    """A character that TeX's own fonts lack is given by its code point."""
    parts: list[str] = []
    for character in unicodedata.normalize("NFD", " ".join(label.split())).replace("=\u0338", "≠"):
        if character in _ACCENTS and parts and re.fullmatch("[A-Za-z]", parts[-1]):
            parts[-1] = rf"\{_ACCENTS[character]}{{{parts[-1]}}}"
        elif character in _ACCENTS:  # TeX cannot put one on a symbol, or on another.
            continue
        else:
            parts.append("{-}" if character == "-" and parts[-1:] in (["-"], ["{-}"]) else _character(character))
    return "".join(parts)


def _character(character: str) -> str:
    if character in _SYMBOLS or " " <= character <= "~":
        return _SYMBOLS.get(character, character)
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek and "Α" <= character <= "ω":
        return rf"$\{greek[2].lower() if greek[1] == 'SMALL' else greek[2].capitalize()}$"
    if (plain := unicodedata.normalize("NFKD", character)) != character:
        raised = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
        return f"{raised.get(unicodedata.decomposition(character).partition(' ')[0], '')}{{{as_text(plain)}}}"
    return "" if unicodedata.category(character) in ("Cc", "Cf") else f"{{[}}U+{ord(character):04X}{{]}}"


def as_latex(table: Table) -> str:
    """One tabular."""
    return _tabular(
        [_line(map(as_text, table.header))], [[*map(as_text, row)] for row in table.rows], len(table.header)
    )


def as_grouped_latex(table: Table, groups: dict[str, list[str]]) -> str:
    """A table of three columns, and then those that `groups` names under each solver. Its caption is a comment."""

    def cell(r: int, c: int) -> str:
        text = as_text(table.rows[r][c])
        if c and (found := re.fullmatch(r"([\d.]+)e([+-]\d+)(.*)", text)):
            power = str(int(found[2])).replace("-", "--")
            text = rf"{found[1]}$\cdot$10\textsuperscript{{{power}}}{found[3]}"
        return rf"\textbf{{{text}}}" if (r, c) in table.bold else text

    solvers, parts, first = list(groups), [], 3
    size = -(-len(solvers) // -(-len(solvers) // (_MOST_COLUMNS // max(map(len, groups.values())))))
    for start in range(0, len(solvers), size):
        group = solvers[start : start + size]
        names = [name for solver in group for name in groups[solver]]
        columns, first = [0, 1, 2, *range(first, first + len(names))], first + len(names)
        above = _line(["", "", "", *(rf"\multicolumn{{{len(groups[one])}}}{{c}}{{{as_text(one)}}}" for one in group)])
        header = [above, _line(["problem", "$m$", "$n$", *names])]
        parts.append(_tabular(header, [[cell(r, c) for c in columns] for r in range(len(table.rows))], len(columns)))
    tabulars = "\n\\medskip\n".join(parts)
    return f"% {as_text(table.caption)}\n{{\\setlength{{\\tabcolsep}}{{3pt}}%\n{tabulars}}}\n"


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tabular(header: list[str], rows: list[list[str]], width: int) -> str:
    lines = [rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}", r"\hline", *header, r"\hline", *map(_line, rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
