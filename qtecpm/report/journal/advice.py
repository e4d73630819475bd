"""A warning as a paper's footnote states it: the facts, without the advice to the analyst."""

import re

_VERBS = (
    "add|check|choose|compare|compute|consider|correct|drop|fill|fit|give|impute|leave|list|look|"
    "make|merge|pass|put|read|remove|report|see|set|simplify|sort|try|use|write"
)
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z'])")
_ADVICE = re.compile(rf"(?:if|to|for that|{_VERBS})\b", re.IGNORECASE)
_ADVICE_AT_END = re.compile(rf"(?:: |, so )(?:{_VERBS}) .*")
# A design's column for a level, such as 'C(site)[T.2]'.
_LEVEL = re.compile(r"'(?:C\()?([^'\[\]()]+)\)?\[(?:T\.)?([^'\[\]]*)\]'")
# Names of arguments that a reader has not seen.
_IN_WORDS = {
    "propensity_scores predicts": "the known propensity scores predict",
    "propensity_scores": "known propensity scores",
    "what propensity predicts": "what the propensity model predicts",
    "observed predicts": "the model of dropout predicts",
    "observed takes": "the analysis takes",
    " and is given as NaN": "",
}


def without_advice(warning: str) -> str:
    """Each message gives its facts first, so it is cut at the first advice."""
    facts, *others = _SENTENCE_END.split(warning)
    for sentence in others:
        if _ADVICE.match(sentence):
            break
        facts += f" {sentence}"
    facts = _LEVEL.sub(r"\1 = \2", _ADVICE_AT_END.sub(".", facts))
    for name, words in _IN_WORDS.items():
        facts = facts.replace(name, words)
    return facts
