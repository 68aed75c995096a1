"""Messages such as "Shop is down" and "Mail is up" name their own systems."""

import pandas as pd

from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.outages import states
from upstate.reading.table import Table, sample

_BEFORE_A_VERB = r"^\W*(.+?)\W* (?:is|are|went|was|has|came|changed) "
_MOST_MESSAGES = 2000  # that differ. More hold figures or free text, and no plain names


def added(table: Table, roles: Roles) -> Table:
    """The table with a column of systems, if its messages speak of several."""
    found = roles.options("state")
    if len(found) != 1 or roles.options("system") or roles.options("end"):
        return table
    name = found[0]
    if not sample(table.frame[name]).str.contains(" ", regex=False).all():
        return table
    plain = table.text(name).str.replace(
        r"\x1b\[[\d;]*m|</?\w+>", "", regex=True
    )  # colours, markup
    subjects = plain.str.extract(_BEFORE_A_VERB)[0]
    if subjects.isna().any():
        subjects = _but_for_the_state(plain)
    if subjects.isna().any() or not 1 < subjects.nunique() <= len(subjects) / 2:
        return table
    roles.names.append("system")
    table.notes.append(f"Column 'system' was made of what each message in {name!r} speaks of.")
    return table.with_column("system", subjects)


def _but_for_the_state(messages: pd.Series) -> pd.Series:
    """Each message without its word of state, if what is left comes both up and down."""
    told: dict[str, set[int]] = {}
    rest = {}
    for message in messages.unique()[:_MOST_MESSAGES]:
        words = {word: states.meaning(" ".join(naming.words(word))) for word in message.split()}
        stating = {word for word, state in words.items() if state in (states.UP, states.DOWN)}
        rest[message] = " ".join(word for word in words if word not in stating)
        told.setdefault(rest[message], set()).update(words[word] for word in stating)
    return messages.map({message: own for message, own in rest.items() if len(told[own]) == 2})
