"""Answering the controller's questions. The daemon does this in another process, and a replay in its own."""

from collections import OrderedDict
from typing import overload

import numpy as np

from mmcfs_daemon.planning.live.revisions import (
    MORE_PATHS,
    TOO_MANY_DOWN,
    no_revision,
    revise_for_best_routing,
    revise_under_ecmp,
)
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.proofs.group_prices import GroupPricer, TooWideError
from mmcfs_daemon.proofs.outlook import Outlook, OutlookBuilder
from mmcfs_daemon.proofs.questions import (
    Proof,
    Question,
    WhatCountersProve,
    WhatGroupsNeed,
    WhatMaySleep,
    even_groups_for,
)
from mmcfs_daemon.proofs.states import StateProofs, TooManyDownError
from mmcfs_daemon.routing.worst_case import WorstCases

_PROMISES_KEPT = 4


class Prover:
    """It remembers the routings and prices of the last few promises, which makes most answers quick."""

    def __init__(self) -> None:
        self._proofs: OrderedDict[str, StateProofs] = OrderedDict()

    @overload
    def answer(self, question: WhatCountersProve) -> Outlook: ...

    @overload
    def answer(self, question: Question) -> Proof: ...

    def answer(self, question: Question) -> Proof:
        if isinstance(question, WhatGroupsNeed):
            try:
                return GroupPricer(self.proofs_for(question.grounds, question.request), question).bounds()
            except TooManyDownError:
                return no_revision(question, TOO_MANY_DOWN)
            except TooWideError as error:
                return no_revision(question, f"{error}; {MORE_PATHS}")
        if isinstance(question, WhatCountersProve):
            return _outlook(self.proofs_for(question.grounds, question.request), question)
        assert isinstance(question, WhatMaySleep)
        if question.request.promise.under_ecmp:
            return revise_under_ecmp(self.proofs_for(question.grounds, question.request), question)
        return revise_for_best_routing(question)

    def proofs_for(self, grounds: str, request: Request) -> StateProofs:
        if grounds not in self._proofs:
            promise = request.promise
            model = EcmpModel.of(request.topology, promise, request.settings)
            self._proofs[grounds] = StateProofs(
                model, promise.survive, even_groups_for(request), WorstCases().solve
            )
            if len(self._proofs) > _PROMISES_KEPT:
                self._proofs.popitem(last=False)
        self._proofs.move_to_end(grounds)
        return self._proofs[grounds]


def _outlook(proofs: StateProofs, question: WhatCountersProve) -> Outlook:
    model, envelope = proofs.model, question.request.promise.envelope
    up, awake = proofs.mask_without(question.down), proofs.mask_without(question.asleep)
    builder = OutlookBuilder(proofs, up if question.pretended else up & awake)
    if not question.steps:
        builder.add_failures(up, awake)
        return builder.outlook(with_covered=envelope.single_alpha is None)
    capacities = zip(model.directions, model.capacity.tolist(), strict=True)
    calm = np.array([envelope.limit(*each, question.guard_limit) for each in capacities]) * model.capacity
    builder.add_steps(up, awake, question.steps, calm, question.wary)
    returns = proofs.returns(question.unreliable, question.asleep.union(question.steps))
    for other in (each for each in returns if (each != up).any()):
        builder.add_steps(other, awake, question.steps, model.limit, wary=False)
    return builder.outlook()
