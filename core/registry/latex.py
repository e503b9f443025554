"""Spells any text in ASCII for LaTeX, whose fonts drop the characters that they lack.

A character for which LaTeX and amssymb have no command is shown by its code, as ``[U+6C34]``.
"""

from __future__ import annotations

import re
import unicodedata


def _table(pairs: str) -> dict[str, str]:
    """Read words that each hold a character, and then its command without the backslash."""
    return {pair[0]: f"\\{pair[1:]} " for pair in pairs.split()}


_MATH = _table("""
αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa ϰvarkappa
λlambda μmu µmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi
ψpsi ωomega ϝdigamma ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega
ℓell ℏhbar ℜRe ℑIm ℵaleph ℘wp ∞infty ∂partial ∇nabla ∅emptyset ∀forall ∃exists ∄nexists ¬neg √surd
∫int ∬iint ∭iiint ∮oint ∑sum ∏prod ⋃bigcup ⋂bigcap ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∙bullet ∘circ
∗ast ⋆star ⊗otimes ⊕oplus ⊖ominus ⊙odot ∪cup ∩cap ∖setminus ∧wedge ∨vee ⊤top ⊥perp ⟂perp ∠angle
≤le ≥ge ⩽leqslant ⩾geqslant ≪ll ≫gg ≲lesssim ≳gtrsim ≠ne ≡equiv ≈approx ∼sim ≃simeq ≅cong ∝propto
≐doteq ≜triangleq ≺prec ≻succ ∈in ∉notin ∋ni ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∣mid ∥parallel
→to ←gets ↔leftrightarrow ↦mapsto ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ↑uparrow ↓downarrow
⟶longrightarrow ⟹Longrightarrow ⟺Longleftrightarrow ⇀rightharpoonup ‖Vert ⟨langle ⟩rangle ⌊lfloor
⌋rfloor ⌈lceil ⌉rceil ⟦lbrack\\!\\lbrack ⟧rbrack\\!\\rbrack …ldots ⋯cdots ⋮vdots ⋱ddots △triangle
□square ∴therefore ✓checkmark
""") | {
    "−": "-",
    "∕": "/",
    "⁄": "/",
    "∶": ":",
    "≔": ":=",
    "′": r"{}^{\prime}",
    "°": r"{}^{\circ}",
    "ο": "o",
    **{a: rf"\mathrm{{{b}}}" for a, b in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
}
_TEXT = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{
        sign: f"{command.strip()}{{}}"
        for sign, command in _table("""
        \\textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar
        `textasciigrave "textquotedbl ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ðdh ÐDH þth ÞTH đdj ĐDJ ıi
        –textendash —textemdash ‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright
        „quotedblbase «guillemotleft »guillemotright ¡textexclamdown ¿textquestiondown §S ¶P †dag
        ‡ddag •textbullet ‰textperthousand ©copyright ®textregistered £pounds €texteuro
        """).items()
    },
    "‐": "-",
}
#: For each combining mark, its command in text and in formulas.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0305": (None, "overline"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", None),
    "\u030c": ("v", "check"),
    "\u0323": ("d", None),
    "\u0327": ("c", None),
    "\u0328": ("k", None),
    "\u0332": ("b", "underline"),
    "\u0338": (None, "not"),
    "\u20d7": (None, "vec"),
}
#: For the words in the name of a mathematical letter, its font and the letters that this has.
_FONTS = {
    "DOUBLE-STRUCK": ("mathbb", "[A-Z]"),
    "SCRIPT": ("mathcal", "[A-Z]"),
    "FRAKTUR": ("mathfrak", "[A-Za-z]"),
    "BOLD ITALIC": ("boldsymbol", "."),
    "BOLD": ("mathbf", "[A-Za-z0-9]"),
    "ITALIC": ("mathnormal", "."),
}
_LETTER = re.compile(".[\u0300-\u036f\u20d0-\u20ff]*", re.S)
_TEXT_GROUP = re.compile(r"\\(?:text\w*|mbox)\s*\{|\\[{}\\]|[{}]|[^\\{}]+|.", re.S)


def _in_math(letter: str) -> str | None:
    """Return a letter with its marks as a formula, if it is one."""
    if letter in _MATH or (letter.isascii() and (letter.isalnum() or letter in "+-=()/")):
        return _MATH.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    if parts != letter or len(parts) > 1:
        if len(parts) == 1:
            return _in_math(parts)
        base = _in_math(unicodedata.normalize("NFC", parts[:-1]))
        accent = _ACCENTS.get(parts[-1], (None, None))[1]
        return rf"\{accent}{{{base}}}" if base and accent else None
    kind, *codes = unicodedata.decomposition(letter).split() or [""]
    plain = "".join(chr(int(code, 16)) for code in codes)
    spelt = [_in_math(part) for part in plain]
    if not spelt or None in spelt:
        return None
    body = "".join(filter(None, spelt))
    if kind in ("<super>", "<sub>"):
        return f"{{}}{'^' if kind == '<super>' else '_'}{{{body}}}"
    if kind == "<fraction>":
        return rf"\tfrac{{{body.replace('/', '}{')}}}"
    if kind != "<font>":
        return body
    fonts = (font for word, font in _FONTS.items() if word in unicodedata.name(letter))
    font, letters = next(fonts, ("", ""))
    return rf"\{font}{{{body}}}" if re.fullmatch(letters, plain) else None


def _in_text(letter: str) -> str | None:
    """Return a letter with its marks in the text font, if that has it."""
    parts = unicodedata.normalize("NFD", letter)
    if len(parts) == 1:
        return _TEXT.get(parts, parts if parts.isascii() else None)
    base, accent = _in_text(parts[:-1]), _ACCENTS.get(parts[-1], (None, None))[0]
    return f"\\{accent}{{{base}}}" if base and accent else None


def _text_letter(letter: str) -> str:
    if spelt := _in_text(letter):
        return spelt
    if spelt := _in_math(letter):
        return rf"\ensuremath{{{spelt.strip()}}}"
    return "".join(map(_text_letter, letter)) if len(letter) > 1 else f"{{[}}U+{ord(letter):04X}]"


def _math_letter(letter: str, is_index: bool) -> str:
    spelt = _in_math(letter) or rf"\text{{{_text_letter(letter)}}}"
    is_sign = re.fullmatch(r"-|\\\w+ ", spelt)  # Braces would spoil the space around it.
    return spelt if is_sign and not is_index else f"{{{spelt}}}"


def latex_text(text: str) -> str:
    """Return plain text as LaTeX that prints it."""
    spelt = "".join(map(_text_letter, _LETTER.findall(text)))
    return re.sub(r"([-,'])(?=\1)", r"\1\\kern0pt{}", spelt)  # Fonts would join these pairs.


def latex_formula(formula: str) -> str:
    """Return a formula with balanced groups, with commands for what is beyond ASCII."""
    spelt, is_text = "", [False]
    for token in _TEXT_GROUP.findall(formula):
        if token == "}":
            is_text.pop()
        elif token.endswith("{") and token != r"\{":
            is_text.append(is_text[-1] or token != "{")
        for letter in _LETTER.findall(token):
            if letter.isascii():
                spelt += letter
            elif is_text[-1]:
                spelt += _text_letter(letter)
            else:
                spelt += _math_letter(letter, spelt.rstrip().endswith(("^", "_")))
    return spelt
