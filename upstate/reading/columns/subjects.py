"""Messages such as "Shop is down" and "Mail is up" name their own systems."""

import pandas as pd

from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.outages import states
from upstate.reading.table import Table, sample

_BEFORE_A_VERB = r"^\W*(.+?)\W* (?:is|are|went|was|has|came|changed) "
_COLOURS_AND_MARKUP = r"\x1b\[[\d;]*m|</?\w+>"
_MOST_MESSAGES = 2000  # that differ. More hold figures or free text, and no plain names


def added(table: Table, roles: Roles) -> Table:
    """Return the table with a column "system", if its messages of state speak of several systems.

    "Shop is down" and "Mail is up" give "Shop" and "Mail". The new column is added to
    `roles.names`. Any other table comes back as it is.
    """
    state_columns = roles.options("state")
    if len(state_columns) != 1 or roles.options("system") or roles.options("end"):
        return table
    name = state_columns[0]
    if not sample(table.frame[name]).str.contains(" ", regex=False).all():
        return table
    plain = table.text(name).str.replace(_COLOURS_AND_MARKUP, "", regex=True)
    subjects = plain.str.extract(_BEFORE_A_VERB)[0]
    if subjects.isna().any():
        subjects = _but_for_the_state(plain)
    if subjects.isna().any() or not 1 < subjects.nunique() <= len(subjects) / 2:
        return table
    roles.names.append("system")
    table.notes.append(f"Column 'system' was made of what each message in {name!r} speaks of.")
    return table.with_column("system", subjects)


def _but_for_the_state(messages: pd.Series) -> pd.Series:
    """Return each message without its word of state, if what is left comes both up and down."""
    states_seen: dict[str, set[int]] = {}
    subjects = {}
    for message in messages.unique()[:_MOST_MESSAGES]:
        words = {word: states.meaning(" ".join(naming.words(word))) for word in message.split()}
        stating = {word for word, state in words.items() if state in (states.UP, states.DOWN)}
        subjects[message] = " ".join(word for word in words if word not in stating)
        states_seen.setdefault(subjects[message], set()).update(words[word] for word in stating)
    return messages.map(
        {
            message: subject
            for message, subject in subjects.items()
            if len(states_seen[subject]) == 2
        }
    )
