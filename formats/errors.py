"""The one error that reaches users as a message instead of a traceback."""


class UserError(Exception):
    """Something the user can mend. The text names the file or setting, the cause and the fix."""
