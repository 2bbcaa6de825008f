"""A new key or wish is declared in one place, and whatever goes by that list takes it up."""

import inspect
import json
from dataclasses import dataclass, fields, replace

import pytest
import typer
from support.project import STORED

from mmcfs_daemon import InputError, Link, Plan, Topology, plan, read_plan, read_topology
from mmcfs_daemon.cli.app import build_app
from mmcfs_daemon.config.sections import PlanningSection
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.envelope import Direction, Envelope
from mmcfs_daemon.plans.plan_file import as_proposal
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings

LINK = Link(
    "a",
    "b",
    1e10,
    id="ab",
    weight=2,
    reverse_weight=3,
    reverse_capacity=5e9,
    watts=9,
    optic_watts=4,
    wake_time=60,
    lag="g",
    risks=("duct",),
    source_interface="e1",
)
TWIN = Link("a", "b", 1e10, id="twin")
EVERYTHING = Request(
    Topology([LINK, TWIN]),
    Promise(Envelope.of({Direction("ab", "a"): 1e9}, 0.1), "ecmp", True),
    Settings(
        objective="power",
        keep_awake=("ab",),
        min_members=(("*", 1),),
        previous=("twin",),
        max_utilization=0.8,
    ),
)


def test_stored_plans_keep_their_names_between_releases():
    request = Request(read_topology(STORED / "links.csv"), Promise(Envelope(0.5)), Settings())
    assert request.digest() == "aa12e49247a31a7d88254d3b375c9d36"
    assert EVERYTHING.digest() == "d184766eb65399fe2d03605ee46a32d7"


def test_every_field_of_a_link_changes_the_digest_unless_no_plan_reads_it():
    def digest_with(name):
        value = getattr(LINK, name)
        other = {"delay": 0.01, "min_links": 2}.get(name, value * 2 if isinstance(value, float) else "other")
        return replace(EVERYTHING, topology=Topology([replace(LINK, **{name: other}), TWIN])).digest()

    unread = {each.name for each in fields(Link) if digest_with(each.name) == EVERYTHING.digest()}
    ports = {f"{end}_{part}" for end in ("source", "target") for part in ("device", "interface")}
    assert unread == {"optic_watts", "wake_time", *ports}


@pytest.mark.parametrize("part", ["link", "promise", "settings"])
def test_a_field_that_the_digest_has_never_heard_of_counts(part):
    old = LINK if part == "link" else getattr(EVERYTHING, part)

    @dataclass(frozen=True, kw_only=True)
    class Newer(type(old)):
        wish: int = 0

    def digest_with(wish):
        new = Newer(**{each.name: getattr(old, each.name) for each in fields(old)}, wish=wish)
        change = {"topology": Topology([new, TWIN])} if part == "link" else {part: new}
        return replace(EVERYTHING, **change).digest()

    assert digest_with(0) == EVERYTHING.digest() != digest_with(1)


def test_each_setting_is_an_argument_a_flag_and_a_key():
    names = {each.name for each in fields(Settings)}
    flags = {each.name for each in typer.main.get_command(build_app()).commands["plan"].params}
    assert names <= flags & inspect.signature(plan).parameters.keys() & PlanningSection.model_fields.keys()


def test_every_key_of_a_plan_is_written_and_read_and_verify_reads_only_its_claims():
    assert read_plan(third := STORED / "plan-format-3.json").to_json() == third.read_text()
    path = STORED / "plan-format-4.json"
    assert read_plan(path).to_json() == path.read_text()
    assert json.loads(path.read_text()).keys() - {"format"} == {each.name for each in fields(Plan)}
    older = json.loads((STORED / "plan-format-2.json").read_text())
    assert json.loads(read_plan(STORED / "plan-format-2.json").to_json()).items() >= older.items()
    assert {"asleep", "order", "ecmp_proof"} <= as_proposal(path).stated
    assert as_proposal(path).stated.isdisjoint({"retention", "optimal", "cost"})


@pytest.mark.parametrize(
    "key", ["survive", "redundant", "max_utilization", "routing", "router_failures", "loop_free"]
)
def test_a_wish_that_is_null_is_not_taken_for_its_default(write, key):
    with pytest.raises(InputError, match=key):
        as_proposal(write("plan.json", json.dumps({"asleep": [], key: None})))


CARD, POWER = Card("a", "x", 120, 100), {"objective": "power"}


@pytest.mark.parametrize(
    ("survive", "settings", "read"),
    [
        (False, {}, set()),
        (False, {"cards": (CARD,), "optics_off": True}, set()),
        (False, POWER, set()),
        (False, POWER | {"optics_off": True}, {"optic_watts"}),
        (False, POWER | {"cards": (CARD,)}, {"source_card", "source_device", "watts", "parent"}),
        (True, {}, {"source_card", "source_device"}),
        (True, {"cards": (CARD,)}, {"source_card", "source_device", "parent"}),
    ],
)
def test_cards_and_optics_change_the_digest_only_where_a_plan_reads_them(survive, settings, read):
    def request(link=(), card=()):
        cards = tuple(replace(each, **dict(card)) for each in settings.get("cards", ()))
        topology = Topology([replace(LINK, **{"source_card": "x"} | dict(link)), TWIN])
        return Request(
            topology, Promise(Envelope(0.1), "ecmp", survive), Settings(**settings | {"cards": cards})
        )

    of_links = {"source_card": "y", "source_device": "other", "optic_watts": 1}
    changed = {key: request(link={key: value}) for key, value in of_links.items()}
    changed |= {
        key: request(card={key: value}) for key, value in {"watts": 1, "wake_time": 1, "parent": "p"}.items()
    }
    assert {key for key, each in changed.items() if each.digest() != request().digest()} == read
    risks = read - {"watts"} if survive else set()
    assert {key for key, each in changed.items() if each.grounds() != request().grounds()} == risks
    before_cards = Request(
        Topology([LINK, TWIN]), request().promise, Settings(objective=request().settings.objective)
    )
    assert (request().digest() == before_cards.digest()) == (not read)
