"""Files of other programs, recognised so that a message can say what they are."""

import re

_KINDS = {
    "an ASAP or WHAM input file. Give it as the model, whole and with a name that ends in .dat.": (
        r"(?im)\A\s*#.*\b(ASAP|WHAM)\b(?![\s\S]*^[^#\n]*=)|^#\s*Number of Years\s*\n\s*\d+\s*$"
    ),
    # A title, the codes of sex and kind, the years and the ages; or, for surveys, 100 plus their number.
    "an ICES (Lowestoft) data file. Give the folder that holds it, with cn.dat and the rest.": (
        r"\A.*\n\s*(\d+[ \t,]+\d+.*\n\s*\d{4}[ \t,]+\d{4}\b.*\n\s*-?\d+[ \t,]+-?\d+"
        r"|1\d\d\b.*\n.+\n\s*\d{4}[ \t,]+\d{4}\b)"
    ),
    "one file of an SS3 model. Give the folder that holds it and starter.ss.": (
        r"(?i)#V3\.\d\d|Stock.Synthesis|#_?(StartYr|styr|N_Growth_Patterns|Nseas)\b"
    ),
}


def foreign_kind(text: str) -> str | None:
    """What a file that could not be read seems to be, with the remedy."""
    return next((f"this looks like {kind}" for kind, sign in _KINDS.items() if re.search(sign, text[:5000])), None)
