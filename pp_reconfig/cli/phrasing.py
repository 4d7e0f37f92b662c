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
}


def for_the_command(text: str, command: ArgumentParser) -> str:
    for pattern, phrase in _PHRASES.items():
        text = re.sub(pattern, phrase, text)
    actions = [action for action in command._actions if action.option_strings]
    for action in (action for action in actions if action.nargs == 0):
        text = re.sub(rf"(?<![\w.-]){action.dest}(=| is ){action.const}\b", action.option_strings[0], text)
    for action in actions:
        name, flag = rf"(?<![\w.-]){action.dest}", action.option_strings[0]
        text = re.sub(
            rf"^(Limits: )?{name}(?= is | has |: )|(?<=leave ){name}(?= out)|(?<=takes ){name}(?= only)", flag, text
        )
        if action.nargs != 0:
            text = re.sub(rf"""{name}=(["']?)([\w.,%]*?)\1(?=[.,;:]?(\s|$)|\))""", rf"{flag} \2", text)
        if "_" in action.dest and action.dest not in _COLUMNS:
            text = re.sub(rf"{name}\b", flag, text)
    return text
