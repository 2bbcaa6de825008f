"""Having the controller's questions answered, in other processes, so that no cycle waits for a solver."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from mmcfs_daemon.errors import describe
from mmcfs_daemon.planning.runtime.processes import NICENESS, Channel, Child, lower_priority
from mmcfs_daemon.proofs.questions import (
    Proof,
    Question,
    WhatCountersProve,
    WhatGroupsNeed,
    WhatMaySleep,
)

logger = logging.getLogger(__name__)

_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 5.0, 600.0
_LONGEST_ANSWER = 3600.0

_Kind = tuple[type[Question], ...]
_REVISIONS: _Kind = (WhatMaySleep,)
_PRICES: _Kind = (WhatCountersProve, WhatGroupsNeed)


class ProverProcess:
    """It starts at its first question, and then stays, since what it remembers makes the next ones quick."""

    def __init__(self) -> None:
        self._child: Child | None = None

    async def answer(self, question: Question) -> Proof:
        self._child = self._child or Child(_answer_in_child)
        self._child.send(question)
        answer: Proof | None = await asyncio.to_thread(self._child.receive, _LONGEST_ANSWER)
        if answer is None:
            raise TimeoutError(f"the prover was ended after {_LONGEST_ANSWER:g} s")
        return answer

    def close(self) -> None:
        if child := self._child:
            self._child = None
            child.close()


class ProofKeeper:
    """Each kind of question has a process: pricing failures can take minutes, and a wake cannot wait."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.answers: dict[Question, Proof] = {}
        self.failures = 0
        self._on_change = on_change
        self._wanted: Sequence[Question] = ()
        self._errors: dict[_Kind, str] = {}
        self._asked = {kind: asyncio.Event() for kind in (_REVISIONS, _PRICES)}
        self._tasks = [asyncio.create_task(self._keep_answering(*each)) for each in self._asked.items()]

    @property
    def error(self) -> str | None:
        """Why the counters prove nothing at present."""
        return self._errors.get(_PRICES)

    def want(self, questions: Sequence[Question]) -> None:
        """Answer these, in order, and forget all other answers."""
        self._wanted = questions
        self.answers = {each: self.answers[each] for each in questions if each in self.answers}
        for kind, asked in self._asked.items():
            if self._next(kind):
                asked.set()

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _next(self, kind: _Kind) -> Question | None:
        return next(
            (each for each in self._wanted if isinstance(each, kind) and each not in self.answers), None
        )

    async def _keep_answering(self, kind: _Kind, asked: asyncio.Event) -> None:
        prover, wait = ProverProcess(), _RETRY_SECONDS
        try:
            while await asked.wait():
                asked.clear()
                if (question := self._next(kind)) is None:
                    continue
                try:
                    answer = await prover.answer(question)
                # Whatever went wrong, the loop must go on: it is what wakes the links.
                except Exception as error:
                    prover.close()
                    self.failures += 1
                    self._errors[kind] = describe(error)
                    logger.error(
                        "a proof failed, so no more links sleep; trying again in %g s: %s",
                        wait,
                        describe(error),
                    )
                    self._on_change()
                    await asyncio.sleep(wait)
                    wait = min(2 * wait, _LONGEST_RETRY_SECONDS)
                else:
                    self.answers[question], wait = answer, _RETRY_SECONDS
                    self._errors.pop(kind, None)
                    self._on_change()
        finally:
            prover.close()


def _answer_in_child(channel: Channel) -> None:
    lower_priority(NICENESS)
    from mmcfs_daemon.planning.live.prover import Prover

    prover = Prover()
    while True:
        channel.send(prover.answer(channel.receive()))
