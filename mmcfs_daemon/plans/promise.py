"""What a plan promises. Light to import: the config, the controller and the planner share it."""

from dataclasses import dataclass

from mmcfs_daemon.errors import quoted
from mmcfs_daemon.network.envelope import Envelope, Following
from mmcfs_daemon.plans.settings import SettingError
from mmcfs_daemon.wording import duration

BEST, ECMP = ROUTINGS = ("best", "ecmp")
# Beside its envelope, these make a promise. Each is a flag, a config key and a key of the plan.
TERMS = ("routing", "survive", "router_failures")


@dataclass(frozen=True)
class Promise:
    """Traffic that the full network keeps within ``envelope`` still fits the awake links.

    It always does under the best routing, and with the detours. With ``routing`` ECMP it does under plain
    shortest paths too, and with ``survive`` also after the loss of any one link or shared-risk group.
    ``router_failures`` adds any one router to the losses, for ``survive`` and for a redundant plan alike.
    Where a window pins a plan, ``only`` its links may sleep. Where it ``follows`` the load, the counters
    raise the envelope, and only members of groups sleep.
    """

    envelope: Envelope
    routing: str = BEST
    survive: bool = False
    router_failures: bool = False
    only: tuple[str, ...] | None = None
    follows: Following | None = None

    def __post_init__(self) -> None:
        if self.routing not in ROUTINGS:
            raise SettingError(f"routing must be best or ecmp, not {quoted(self.routing)}", "routing")
        if self.survive and self.routing != ECMP:
            cause = "surviving a failure is proved under ECMP only; add routing ecmp, or ask for redundant"
            raise SettingError(cause, "survive")

    def __str__(self) -> str:
        """
        >>> print(Promise(Envelope(0.5), ECMP))
        at alpha 0.5 under ECMP
        """
        alpha = None if self.follows else self.envelope.single_alpha
        text = promise_text(alpha, self.routing, self.survive, self.router_failures)
        peaks = f"the peaks of the last {duration(self.follows.span)}" if self.follows else "the envelope"
        return text.replace("the envelope", peaks)

    @property
    def under_ecmp(self) -> bool:
        return self.routing == ECMP

    @property
    def is_the_papers(self) -> bool:
        """One alpha, under the best routing."""
        return self.envelope.single_alpha is not None and not self.under_ecmp


def promise_with(envelope: Envelope, terms: object) -> Promise:
    """``terms`` is whatever has the ``TERMS``: a plan, a verdict, a schedule or the config's keys."""
    return Promise(envelope, **{name: getattr(terms, name) for name in TERMS})


def promise_text(alpha: float | None, routing: str, survive: bool, router_failures: bool) -> str:
    """Without an alpha, it is of an envelope."""
    traffic = "within the envelope" if alpha is None else f"at alpha {alpha:.12g}"
    failure = ", with any one failure" + ", a router's too" * router_failures
    return traffic + " under ECMP" * (routing == ECMP) + failure * survive
