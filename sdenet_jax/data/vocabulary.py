"""What people call the columns that are not variables."""

import re

from sdenet_jax.data.names import fold

INDEX = "index"
"""The name given to a first column that has none."""

SECONDS = {
    "ns": 1e-9,
    "µs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "days": 86400.0,
    "weeks": 604800.0,
    "months": 2629800.0,
    "years": 31557600.0,
}
_UNIT_SPELLINGS = {
    "ns": "ns|nanoseconds?",
    "µs": "μs|us|microseconds?",
    "ms": "ms|msecs?|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "m|mins?|minutes?",
    "h": "h|hrs?|hours?|hp[if]",
    "days": "d|days?|dp[if]",
    "weeks": "w|wks?|weeks?",
    "months": "mo|months?",
    "years": "y|yrs?|years?",
}
_UNIT = "|".join(_UNIT_SPELLINGS.values())
_TIME = re.compile(
    r"(elapsed |sampl(e|ing) )?(times?|time ?(points?|stamps?|steps?)|date ?time|elapsed"
    rf"|zeit|temps|tiempo|tempo|tijd|время|时间|時間)( elapsed)?( (in )?({_UNIT}))?"
)
_MAYBE_TIME = re.compile(rf"t( ({_UNIT}))?|secs?|mins?|hrs?|hp[if]|dp[if]")
_CALENDAR = re.compile(r"(date|second|minute|hour|day|week|month|year)s?|datum|fecha")
_EXPERIMENT = re.compile(r"experiments?( ?(id|name|no|number))?")
_RECORDING = re.compile(
    r"(expt?|series|time ?series|run|trial|(bio(logical)? ?)?rep(licate)?|recording|trajectory"
    r"|subject|patient|participant|individual|animal|mouse|donor|batch|well|sample|id)"
    r"( ?(id|name|no|number))?"
)
_CONDITION = re.compile(r"condition|treatment|group|strain|genotype")
_VARIABLE = re.compile(
    r"(variable|var|gene|node|species|protein|metabolite|feature|signal|channel|probe|name|symbol)"
    r"s?( ?(id|name|symbol))?"
)
_VALUE = re.compile(r"values?|val|expression|level|measurement|concentration|abundance|count")
_NOTE = re.compile(r"(note|comment|remark|description|annotation|unit|status|operator)s?")
_COUNTER = re.compile(r"index|idx|row|id|no|nr|n|x|sample|level 0|")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def _words(name: str) -> str:
    """Lower case, without punctuation or a closing remark in brackets."""
    return re.sub(r"[\W_]+", " ", fold(_BRACKETS.sub("", name[:80]))).strip()


def unit_named(text: str) -> str:
    """The unit of time that the text spells, or nothing."""
    spelled = fold(text).strip("()[] ")
    return next((u for u, forms in _UNIT_SPELLINGS.items() if re.fullmatch(forms, spelled)), "")


def unit_in_header(name: str) -> str:
    bracketed = _BRACKETS.search(name[:80])
    return unit_named(bracketed[1] if bracketed else _words(name).rpartition(" ")[2])


def is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(_words(name)))


def is_calendar(name: str) -> bool:
    return bool(_CALENDAR.fullmatch(_words(name)))


def may_be_time(name: str) -> bool:
    """Also true of names, such as `t` and `day`, that only count if there is no `time`."""
    return any(pattern.fullmatch(_words(name)) for pattern in (_TIME, _MAYBE_TIME, _CALENDAR))


def is_experiment(name: str) -> bool:
    return bool(_EXPERIMENT.fullmatch(_words(name)))


def is_recording(name: str) -> bool:
    """Names, such as `replicate`, that mark experiments if the cells are labels or counts."""
    return bool(_RECORDING.fullmatch(_words(name)))


def is_condition(name: str) -> bool:
    """Names, such as `treatment`, that mark experiments only if the cells are text."""
    return bool(_CONDITION.fullmatch(_words(name)))


def is_variable(name: str) -> bool:
    return bool(_VARIABLE.fullmatch(_words(name)))


def is_value(name: str) -> bool:
    return bool(_VALUE.fullmatch(_words(name)))


def is_note(name: str) -> bool:
    return bool(_NOTE.fullmatch(_words(name)))


def is_counter(name: str) -> bool:
    return bool(_COUNTER.fullmatch(_words(name)))
