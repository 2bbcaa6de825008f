"""Decides which links sleep. With no clock, file, socket or solver, it serves the daemon and the simulator.

Everything happens in one function, which is called about once a second::

    controller.decide(rules, state, wall clock, ticks, observations) -> decision

The decision holds the next state, the commands for the driver, and the reason in one sentence. It also lists
the plans and proofs that it wants. Whoever calls it has those solved, and passes them in once they are ready.

The nouns
---------

rules         What the config says: the links, the schedule, the waits and the guard's limits.
observations  What was seen since: readings of links, answers to commands, load, and plans and proofs.
state         What is remembered from one call to the next. What a restart needs of it is stored.
cycle         One call of ``decide``, with its rules, time and observations.
promise       What a plan is proved for: the envelope in force, the routing, and any failures.
plan book     The one owner of which plans are wanted, which states they prove, and the way to them.
unreliable    A link that is down, or came back less than a hold-down ago. Proofs hold with it and without.
revision      A plan's links, as far as they may sleep with some links unreliable, or barred from sleep.
outlook       Prices by which the counters in one state bound the loads after a step or a failure.
peaks         Each hop's highest load over a span. A window that follows the load sizes its plan by them.
goal          The links that the schedule and its plan would have asleep now.
order         A plan's links in sequence. Only its beginnings are proved, with any free links left awake.
free          Safe to wake at any time: a member of an even group that stays up. Without ECMP, every link.
turn          When a link of an order may move traffic. Until then it is *queued*, and no time limit runs.
sleeper       A link that was chosen to sleep, from then until it is back as it was found.
card          What holds ports. One that is listed can go off; what it holds is then *dark*, and is not read.
step          What a driver does to both ends of a sleeper: drain, shut, enable or restore.
quiet         Nothing uses a drained link: by its routes if the driver sees them, and else by telemetry.
kept awake    A link that works and is unsafe to shut: miswired, open to damage, or never quiet.
leftover      A sign of a sleep on a link that is no sleeper. It is never touched, and nothing more sleeps.
hold          An operator's wish that links stay awake. Planned work also makes its links unreliable.
doubt         Any sign that sleeping may be unsafe. The guard looks for it, and it wakes links.
hold-down     The calm time that must follow doubt before the links that it woke sleep again.

A cycle notes the links to keep awake (``holds``, ``kept_awake``) and what the ``standby`` has woken, takes in
the driver's answers and the load's peaks (``following``), looks for doubt (``guard``, ``counters``) and for
what that wakes (``hold_down``), works out the goal (``goal``, ``plan_book``, ``sizing``), moves each sleeper
one step towards it (``links``), chooses the next batch as far as the load allows (``counters``), switches the
cards (``cards``), settles whose turn it is (``order``), and sends the steps that are due.

A link's transitions
--------------------

An *awake* link is no sleeper. A *chosen* one is read once more, for the settings that will restore it.

======= ======= ======================================================================================
From    To      When
======= ======= ======================================================================================
awake   chosen  The goal has it, every other sleeper is asleep, and the load allows a batch that is due
chosen  drain   It has been read since, and traffic has left the earlier links that are not free
chosen  awake   The goal no longer has it
drain   shut    It reads as up and drained, and has been quiet for the drain time
drain   awake   The goal no longer has it, and the drain was never sent
drain   restore The goal no longer has it
shut    restore The goal no longer has it, and the shut was never sent
shut    enable  The goal no longer has it
shut    awake   The standby, or the daemon that it stands in for, has woken it
enable  restore It is up or shut by others, and is drained, not forwarding, or open to a late call
enable  awake   Likewise with nothing to restore, or woken by the other host, or overdue and forgotten
restore enable  A shut of ours has taken effect late
restore awake   It has its metric, and forwards if it is up; or it is overdue and is to be forgotten
======= ======= ======================================================================================

A link that is not quiet within the drain timeout is kept awake for 12 hours, so the goal no longer has it.
In an order, the goal no longer has a link once it loses an earlier one that is not free. Such a link is
restored only when every later one is awake. So is it enabled, if that brings traffic by itself.

Operators see fewer words: *draining* until the shut is read back, then *asleep*, and *waking* for the last
two steps. A card takes the same steps from the shut on, with nothing to restore.

The invariants
--------------

1. Doubt enables every card, and every sleeper that is not dark, at once. With ``guard.wake: needed``, a
   failure or an overload wakes only those that no proof lets stay, and waits briefly for that proof. Waking
   is tried for ever.
2. A step towards sleep is sent only after the state that records it is on disk, and at any standby.
3. A step is done when a reading that began after the call ended says so, whatever the driver answered.
4. A link is drained and quiet before it is shut. After our shut it gets its metric back only once it is up.
5. Nothing goes to sleep while a link is waking, so the links that carry include those of one checked plan.
6. Only a port that we shut is enabled, and never again once it has been read as enabled.
7. The wall clock says which window is open. Every wait counts monotonic ticks.
8. A link that is kept awake is neither drained nor shut. The goal is then that of a plan made around it.
9. The links that carry no traffic are a beginning of a proved order, but for free ones. The order is left
   only where routers are cut apart, a link is overdue, or haste needs an enable that brings traffic.
10. A link goes to sleep only by a plan that is proved with each unreliable link down or up. With telemetry,
    the counters of the present state must also bound that step, and every failure that is promised.
11. A card goes off only while all its links are asleep. None is enabled until the card is up, or overdue.

The tests hold every cycle of their timelines to the table, which they read from this text.
"""
