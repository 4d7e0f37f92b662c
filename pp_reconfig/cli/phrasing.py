"""The library's messages name keywords. On the command line they must name options."""

import re
from argparse import ArgumentParser

# These are columns of a net too, so only a message about the argument is reworded.
_COLUMNS = ("min_vm_pu", "max_vm_pu", "max_loading_percent", "switching_h", "price_per_mwh")
_PHRASES = {
    r"Uncertainty: (load|sgen) is": r"--\1-uncertainty is",
    r"^(faulted|faults|elements): ": "",
    r"^limits has": "A limit has",
    r"\bTaps(?=: it takes Switches| has nothing)(: it takes Switches alone)?": "--taps",
    r"an index of result\.front(, from 0 to \d+), or one of its rows": r"a point\1",
    r"\bsee result\.\w+": "see --report or --json",
    r"\bresult\.front has": "--json has",
    r"\b(needs|[Pp]ass|[Gg]ive) scenarios\b": r"\1 --profiles",
    r"^uncertainty(?= cannot)|(?<=combined with )uncertainty": "--load-uncertainty or --sgen-uncertainty",
    r"Read a file with read_profiles": "Give --profiles a file",
    r"day_first=True": "--date-order day-first",
    r"day_first=False": "--date-order month-first",
    r"\b(unit(?= is \S+, but )|decimal(?= is '[.,]'))": r"--\1",
    r"(?<=1 or more), or None": "",
    r"^Say which (\w+)": r"Say which \1, with --\1",
    r"^apply of this result takes no (\w+)": r"This result takes no --\1",
    r"(?<=It takes )(point|scenario|bus|count)\b": r"--\1",
    r"(\d+) is not an index of net\.(bus|line|trafo|trafo3w|switch)\.$": r"\g<0> If it is a name, write name=\1.",
    r"(?<=has no bus )(\d+)(\. It has: .*)": r"\1\2 If it is a name, write name=\1.",
}
# An objective's failure data has no options, so what is left of its keywords is said in words.
_WITHOUT_OPTION = {
    r"line_failure_rate_per_km_year=([\d.]+)": r"\1 per km and year",
    r"(?:line|trafo)_repair_h=([\d.]+)": r"\1 h",
    r", or give (line|trafo)_(failure_rate|repair)_\w+": "",
}


def for_the_command(text: str, command: ArgumentParser) -> str:
    for pattern, phrase in _PHRASES.items():
        text = re.sub(pattern, phrase, text)
    actions = [action for action in command._actions if action.option_strings]
    for action in (action for action in actions if action.nargs == 0):
        text = re.sub(rf"(?<![\w.-]){action.dest}(=| is ){action.const}\b", action.option_strings[0], text)
    for action in actions:
        name, flag = rf"(?<![\w.-]){action.dest}", action.option_strings[0]
        named = rf"(?<=leave ){name}(?= out)|(?<=eave out ){name}\b|(?<=takes ){name}(?= only)"
        text = re.sub(rf"^(Limits: )?{name}(?= is | has |: )|{named}", flag, text)
        if action.nargs != 0:
            text = re.sub(rf"""{name}=(["']?)([\w.,%]*?)\1(?=[.,;:]?(\s|$)|\))""", rf"{flag} \2", text)
        if "_" in action.dest and action.dest not in _COLUMNS:
            text = re.sub(rf"{name}\b", flag, text)
    for pattern, phrase in _WITHOUT_OPTION.items():
        text = re.sub(pattern, phrase, text)
    return text
