"""What people call the columns that are not variables."""

import re
from functools import lru_cache

from sdenet_jax.data.names import fold

INDEX = "index"
"""The name given to a first column that has none."""

_UNITS = {
    "ns": (1e-9, "ns|nanoseconds?"),
    "µs": (1e-6, "μs|us|microseconds?"),
    "ms": (1e-3, "ms|msecs?|milliseconds?"),
    "s": (1.0, "s|secs?|seconds?"),
    "min": (60.0, "m|mins?|minutes?"),
    "h": (3600.0, "h|hrs?|hours?|hp[ift]"),
    "days": (86400.0, "d|days?|dp[ifa]|da[pgs]"),
    "weeks": (604800.0, "w|wks?|weeks?"),
    "months": (2629800.0, "mo|months?"),
    "quarters": (7889400.0, "quarters?"),
    "years": (31557600.0, "y|yrs?|years?"),
}
SECONDS = {unit: seconds for unit, (seconds, _) in _UNITS.items()}
UNIT = "|".join(forms for _, forms in _UNITS.values())
_ID = r"( ?(id|name|no|nr|num|number|code|key))?"
_TIME = r"times?|time ?(points?|stamps?|steps?)|date ?time|elapsed|zeit|temps|tiempo|tempo|tijd"
_PERSON = "subj(ect)?|patient|participant|individual|respondent|proband|animal|mouse|donor"
_MAYBE_PERSON = "person|user|sub|ppt?|vp|[psu]id"
_MEANINGS = {
    "time": rf"(elapsed |sampl(e|ing) )?({_TIME}|время|时间|時間)( elapsed)?( (in )?({UNIT}))?",
    # These two count only if there is no `time`, and the third only if there is nothing else.
    "short time": rf"t( ({UNIT}))?|secs?|mins?|hrs?|hp[if]|dp[if]",
    "calendar": r"(decimal )?(date|second|minute|hour|day|week|month|year)s?|datum|fecha",
    "loose time": rf".*(\b({_TIME}|hours|days|minutes|[hd]p[if])\b|time|date|datum|zeit).*"
    rf"|(age|tp|zt|ct|duration|epoch|period|quarter|jahr|yyyy ?mm.*|hh ?mm.*|heure|hora)"
    rf"( ({UNIT}))?",
    "pseudotime": r".*(pseudo ?time|latent time).*|dpt",
    "experiment": r"experiments?( ?(id|name|no|number))?",
    # This marks experiments if the cells are labels or counts, and the next if they are text.
    "recording": r"(expt?|series|time ?series|run|trial|(bio(logical)? ?)?rep(licate)?|recording"
    rf"|trajectory|{_PERSON}|batch|well|sample|id){_ID}",
    "person": rf"({_PERSON}|{_MAYBE_PERSON}){_ID}",
    "identifier": r".* (id|no|nr)|id .*|\w{4,}(?<!ac|ip|lu|ro|um)id",
    "condition": rf"(((simulation|exp\w*) ?)?condition|treatment|group|strain|genotype"
    rf"|scenario|cohort){_ID}|lineage|branch",
    "knockout": r"(gene )?(knock(ed)? ?(out|down)s?|kos?|clamp(s|ed)?|deletions?)( genes?)?",
    "variable": r"(variable|var|gene|node|species|protein|metabolite|feature|signal|channel|probe"
    r"|name|symbol|observable|analyte|readout)s?( ?(id|name|symbol))?",
    "gene": r"(\w+ )?(gene|probe( ?set)?|transcript|entrez( ?gene)?|ensembl|orf|locus|symbol)s?"
    r"( ?(id|name|symbol|tag))?|id ref|tracking id|gene short name",
    "symbol": r".*symbol|.*gene ?(short )?name",
    "key": r"(\w+ )?(series|site|station|gauge|sensor|location|device|ticker|country|region"
    rf"|indicator|parameter|metric|item|tag|quantity|measure){_ID}|(unique )?id|code|key",
    "value": r"values?|val|expression|level|measurement|concentration|abundance|count"
    r"|obs value|wert|valeur|valor",
    "note": r"(note|comment|remark|description|annotation|unit|status|operator)s?",
    "flag": r"(.* )?(flags?|quality|qualität|qualité|qualifiers?|qc|cd)( ?code)?",
    "row": r"index|idx|row|id|no|nr|n|x|sample|level 0|",
    "counter": rf"(record|rec|cycle|scan|sweep|frame|reading|seq(uence)?|line|entry|obs){_ID}"
    r"|index|idx|row|point|step|sample|(\w+ )?(no|nr)|",
    "prompt": rf"(beep|prompt|ping|occasion|obs(ervation)?|day){_ID}",
    "day": rf"(study )?(day|tag|jour)s?{_ID}|date|datum",
    "beep": rf"(beep|prompt|ping|occasion){_ID}",
    "quantity": r"(indicator|variable|parameter|measure|metric|item)( ?name)?|series name",
    "zone": r"(local |std )?(utc|gmt|[ecmph][sd]t|ak[sd]t|[cew]es?t|ae[sd]t|me[s]?z|[bij]st)",
    "summary": r"(grand |sub ?)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count"
    r"|s ?d|st(an)?d(ard)? ?(dev(iation)?)?|stdev|sem|summe|gesamt|mittel(wert)?|somme|moyenne",
    "plate": r"plate|day",
    "well": r"[a-p] ?(0?[1-9]|1\d|2[0-4])",
    "channel": r"(.* )?(od|abs(orbance)?|[a-z]{1,2}fp|mcherry|(fluor|lum)\w*|read|r[fl]u)"
    r" ?\d*( .*)?",
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _MEANINGS.items()}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
REPLICATE = re.compile(
    r"(?:(?:(?:bio|tech)[a-z]*[ _.-]?)?rep(?:licate)?[ _.#-]?|(?<![a-z])b?r)(\d+)", re.I
)
TIME = ("time", "short time", "calendar")
LABEL = ("experiment", "recording", "condition")


@lru_cache(maxsize=2**16)
def words(name: str) -> str:
    """Lower case, without punctuation or a closing remark in brackets."""
    return re.sub(r"[\W_]+", " ", fold(_BRACKETS.sub("", name[:80]))).strip()


def means(name: str, *meanings: str) -> bool:
    """Has the name any of these meanings?"""
    return any(_PATTERNS[meaning].fullmatch(words(name)) for meaning in meanings)


def unit_named(text: str) -> str:
    """The unit of time that the text spells, or nothing."""
    spelled = fold(text).strip("()[] ")
    return next((u for u, (_, forms) in _UNITS.items() if re.fullmatch(forms, spelled)), "")


def unit_in_header(name: str) -> str:
    bracketed = _BRACKETS.search(name[:80])
    return unit_named(bracketed[1] if bracketed else words(name).rpartition(" ")[2])
