"""The errors that the numerics raise."""


class InputError(ValueError):
    """A definition or record is wrong. The message names the field, the rule and what arrived."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field}: {problem}")
        self.field = field
        self.problem = problem


class StaleStateError(Exception):
    """Stored state has another format or belongs to another model. Rebuild it from the log."""


class TooLateError(StaleStateError):
    """A batch is older than a learner with `drift` can go back. Give a new one all, in order."""
