"""Text as LaTeX that prints it, under pdfLaTeX and without packages."""

import re
import unicodedata

from qtecpm.report.document import one_line

_TEXT_SIGNS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "´": r"\textasciiacute{}",
    "΄": r"\textasciiacute{}",
    "°": r"\textdegree{}",
    "‰": r"\textperthousand{}",
    "‱": r"\textpertenthousand{}",
    "€": r"\texteuro{}",
    "№": r"\textnumero{}",
    "‐": "-",
    "‑": r"\mbox{-}",
    "‒": r"\textendash{}",
    "―": r"\textemdash{}",
    "⁄": "/",
    "∕": "/",
    "ʼ": "’",
    "᾽": "’",
    "᾿": "’",
    "\N{NO-BREAK SPACE}": "~",
    "\N{NARROW NO-BREAK SPACE}": r"\,",
    "\N{THIN SPACE}": r"\,",
    "\N{HAIR SPACE}": r"\,",
    "\N{SOFT HYPHEN}": r"\-",
    "\N{ZERO WIDTH SPACE}": "",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",
}
# The default font encoding lacks these, but T1 is always loaded.
_T1_SIGNS = {
    "«": "guillemotleft", "»": "guillemotright", "‹": "guilsinglleft", "›": "guilsinglright",
    "„": "quotedblbase", "‚": "quotesinglbase", "ð": "dh", "Ð": "DH", "þ": "th", "Þ": "TH",
    "đ": "dj", "Đ": "DJ", "ŋ": "ng", "Ŋ": "NG",
}  # fmt: skip
# LaTeX reads these from UTF-8 by itself.
_NATIVE = "¡¢£¤¥¦§©®¶¿ÆØßæøıŁłŒœ–—‘’“”†‡•"
_MATH_SIGNS = {
    "<": "<", ">": ">", "|": "|", "~": r"\sim", "∼": r"\sim", "−": "-", "±": r"\pm", "∓": r"\mp",
    "×": r"\times", "÷": r"\div", "·": r"\cdot", "⋅": r"\cdot", "∙": r"\cdot", "∗": r"\ast",
    "≤": r"\leq", "⩽": r"\leq", "≦": r"\leq", "≥": r"\geq", "⩾": r"\geq", "≧": r"\geq",
    "≠": r"\neq", "≈": r"\approx", "≃": r"\simeq", "≅": r"\cong", "≡": r"\equiv", "≪": r"\ll",
    "≫": r"\gg", "∝": r"\propto", "∞": r"\infty", "√": r"\surd", "∑": r"\Sigma", "∏": r"\Pi",
    "∆": r"\Delta", "∂": r"\partial", "∫": r"\int", "∈": r"\in", "∉": r"\notin", "∩": r"\cap",
    "∪": r"\cup", "∧": r"\wedge", "∨": r"\vee", "¬": r"\neg", "∅": r"\emptyset", "⊥": r"\perp",
    "→": r"\rightarrow", "←": r"\leftarrow", "↔": r"\leftrightarrow", "↑": r"\uparrow",
    "↓": r"\downarrow", "⇒": r"\Rightarrow", "⇐": r"\Leftarrow", "⇔": r"\Leftrightarrow",
    "′": r"{}^\prime", "ʹ": r"{}^\prime", "ℓ": r"\ell", "…": r"\ldots",
}  # fmt: skip
# The default fonts have Greek only in mathematics, without the letters that look Latin.
_GREEK = {
    "α": r"\alpha", "β": r"\beta", "γ": r"\gamma", "δ": r"\delta", "ε": r"\epsilon", "ζ": r"\zeta",
    "η": r"\eta", "θ": r"\theta", "ι": r"\iota", "κ": r"\kappa", "λ": r"\lambda", "μ": r"\mu",
    "ν": r"\nu", "ξ": r"\xi", "ο": "o", "π": r"\pi", "ρ": r"\rho", "σ": r"\sigma",
    "ς": r"\varsigma", "τ": r"\tau", "υ": r"\upsilon", "φ": r"\phi", "χ": r"\chi", "ψ": r"\psi",
    "ω": r"\omega", "ϑ": r"\vartheta", "ϖ": r"\varpi", "ϱ": r"\varrho", "Γ": r"\Gamma",
    "Δ": r"\Delta", "Θ": r"\Theta", "Λ": r"\Lambda", "Ξ": r"\Xi", "Π": r"\Pi", "Σ": r"\Sigma",
    "Υ": r"\Upsilon", "Φ": r"\Phi", "Ψ": r"\Psi", "Ω": r"\Omega",
    **{g: rf"\mathrm{{{x}}}" for g, x in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
}  # fmt: skip
# Each accent wraps the letter, which goes in place of the @.
_GREEK_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": r"\grave{@}",
    "\N{COMBINING ACUTE ACCENT}": r"\acute{@}",
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\hat{@}",
    "\N{COMBINING TILDE}": r"\tilde{@}",
    "\N{COMBINING GREEK PERISPOMENI}": r"\tilde{@}",
    "\N{COMBINING MACRON}": r"\bar{@}",
    "\N{COMBINING OVERLINE}": r"\bar{@}",
    "\N{COMBINING BREVE}": r"\breve{@}",
    "\N{COMBINING DOT ABOVE}": r"\dot{@}",
    "\N{COMBINING DIAERESIS}": r"\ddot{@}",
    "\N{COMBINING COMMA ABOVE}": r"\mbox{'}@",
    "\N{COMBINING REVERSED COMMA ABOVE}": r"\mbox{`}@",
    "\N{COMBINING GREEK YPOGEGRAMMENI}": r"{@}_\iota",
}
_LATIN_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": r"\`",
    "\N{COMBINING ACUTE ACCENT}": r"\'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\^",
    "\N{COMBINING TILDE}": r"\~",
    "\N{COMBINING MACRON}": r"\=",
    "\N{COMBINING OVERLINE}": r"\=",
    "\N{COMBINING BREVE}": r"\u",
    "\N{COMBINING DOT ABOVE}": r"\.",
    "\N{COMBINING DIAERESIS}": r"\"",
    "\N{COMBINING RING ABOVE}": r"\r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": r"\H",
    "\N{COMBINING CARON}": r"\v",
    "\N{COMBINING DOT BELOW}": r"\d",
    "\N{COMBINING COMMA BELOW}": r"\textcommabelow",
    "\N{COMBINING CEDILLA}": r"\c",
    "\N{COMBINING OGONEK}": r"\UseTextAccent{T1}{\k}",
    "\N{COMBINING MACRON BELOW}": r"\b",
}
# Unicode spells these kinds of character in others: ³ as 3, ℃ as °C.
_SPELT = {
    "<super>": r"\textsuperscript{@}",
    "<sub>": r"\textsubscript{@}",
    "<compat>": "@",
    "<square>": "@",
}
_ABOVE = 230  # Unicode's combining class of an accent that stands over its letter.


def _letters(text: str) -> list[str]:
    """Each character with its accents, composed where Unicode has one character for them."""
    letters: list[str] = []
    for character in unicodedata.normalize("NFC", text):
        if letters and unicodedata.combining(character):
            letters[-1] += character
        else:
            letters.append(character)
    return letters


def _accented(letter: str) -> str | None:
    base, *accents = list(unicodedata.normalize("NFKD", letter))
    if base in _GREEK and all(accent in _GREEK_ACCENTS for accent in accents):
        command = _GREEK[base]
        for accent in accents:
            command = _GREEK_ACCENTS[accent].replace("@", command)
        return f"${command}$"
    # TeX cannot stack accents in text.
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _LATIN_ACCENTS:
        dotless = base in "ij" and unicodedata.combining(accents[0]) == _ABOVE
        return _LATIN_ACCENTS[accents[0]] + (rf"{{\{base}}}" if dotless else f"{{{base}}}")
    return None


def _spelt(character: str) -> str | None:
    kind, _, codes = unicodedata.decomposition(character).partition(" ")
    spelling = "".join(chr(int(code, 16)) for code in codes.split())
    if kind == "<fraction>":
        # With a slash, 1½ would read as 11/2.
        above, below = spelling.split("\N{FRACTION SLASH}")
        return rf"$\frac{{{above}}}{{{below}}}$"
    if kind in _SPELT and can_print(spelling):
        return _SPELT[kind].replace("@", _commands(spelling))
    return None


def _command(letter: str) -> str | None:
    """LaTeX for one letter or sign, or None if the default fonts lack it."""
    if letter in _TEXT_SIGNS:
        return _TEXT_SIGNS[letter]
    if letter in _MATH_SIGNS:
        return f"${_MATH_SIGNS[letter]}$"
    if letter in _GREEK:
        return f"${_GREEK[letter]}$"
    if letter in _T1_SIGNS:
        return rf"\UseTextSymbol{{T1}}{{\{_T1_SIGNS[letter]}}}"
    if letter.isascii() or letter in _NATIVE or not letter.isprintable():
        return one_line(letter)
    return (_spelt(letter) if len(letter) == 1 else None) or _accented(letter)


def _commands(text: str) -> str:
    commands = ((letter, _command(letter)) for letter in _letters(text))
    return "".join(letter if command is None else command for letter, command in commands)


def can_print(text: str) -> bool:
    """Whether pdfLaTeX prints all of the escaped text."""
    return all(_command(letter) is not None for letter in _letters(text))


def escape(text: str) -> str:
    """Make text print as itself. Other scripts are left for the document's own fonts."""
    escaped = _commands(text).replace("$$", "${}$")
    escaped = re.sub(r"-(?=-)", "-{}", escaped)
    # After the end of a row, LaTeX would take these for an argument.
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped
