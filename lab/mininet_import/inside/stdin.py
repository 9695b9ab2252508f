"""This module provides a script's standard input."""

import builtins
import io
import sys
from collections import Counter
from collections.abc import Callable

from lab.mininet_import.inside.recorder import Recorder

_MAX_REPEATS = 100
_ADVICE = "give the answers on standard input, as in `echo 1 | lab up SCRIPT`"


class ScriptStdin(io.TextIOWrapper):
    """A ScriptStdin gives the script the user's answers. After those, every answer is empty."""

    def __init__(self, answers: str, recorder: Recorder, give_up: Callable[[str], None]) -> None:
        """Store the answers. `give_up` is called with a reason if the script keeps on asking."""
        super().__init__(io.BytesIO(answers.encode()), encoding="utf-8")
        self._recorder = recorder
        self._give_up = give_up
        self._repeats: Counter[float] = Counter()
        """This counts the empty answers, by the time at which the script last did something new."""
        self.unanswered_prompts: list[str] = []

    def install(self) -> None:
        sys.stdin = self
        builtins.input = self._input

    def fileno(self) -> int:
        return 0

    def read(self, size: int | None = -1, /) -> str:
        if size == 1:  # Mininet's CLI polls for single keys while a command runs.
            return super().read(size)
        return super().read(size) or self._no_answer("")

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        return super().readline(size) or self._no_answer("")

    def summary(self) -> str:
        """Say which question got an empty answer, and what the user can do about that."""
        return f"gave an empty answer to {self.unanswered_prompts[0]}; {_ADVICE}"

    def _input(self, prompt: object = "", /) -> str:
        return (super().readline() or self._no_answer(str(prompt))).removesuffix("\n")

    def _no_answer(self, prompt: str) -> str:
        """Record a question for which no answer is left, and return an empty answer."""
        words = " ".join(prompt.split())[:80]
        question = repr(words) if words else "a question"
        self.unanswered_prompts.append(question)
        # The count starts again whenever the script does something new.
        self._repeats[self._recorder.last_progress] += 1
        if self._repeats[self._recorder.last_progress] > _MAX_REPEATS:
            self._give_up(f"it waits for an answer to {question}; {_ADVICE}")
        return ""
