"""The keys that both OpenConfig drivers have, and each vendor's quirks as data."""

from typing import Annotated, Literal

from pydantic import Field, PlainValidator

from mmcfs_daemon.config.daemon_keys import DriverOptions
from mmcfs_daemon.config.values import Capacity, Duration
from mmcfs_daemon.errors import InputError, unknown
from mmcfs_daemon.formats.text.schema import Section


class Quirks(Section):
    """How a device differs from the models. The defaults are those of one that does not."""

    # The network instance in which the IGP runs.
    instance: str = "DEFAULT"
    # Config and state must be asked for apart: over gNMI, by Get and by Subscribe.
    state_apart: bool = False
    # A leaf at its default may be absent, so its absence does not show that the device lacks it.
    omits_defaults: bool = False
    # IS-IS has one metric for both levels, and refuses a change of only one.
    one_isis_metric: bool = False
    has_wildcards: bool = True
    has_ospf: bool = True
    # Without it, OSPF shows no adjacency's state, and perhaps no max-metric.
    has_ospf_state: bool = True
    # A group may go down below some bandwidth, which OpenConfig does not show.
    hides_min_bandwidth: bool = False
    # The most equal-cost paths, where the device shows no limit.
    max_paths: int | None = Field(default=None, ge=1)
    power_off_optics: bool = True
    drain_members: bool = True
    # Outlasts the 30 s for which IS-IS may hold a metric back, when counters of an idle link prove nothing.
    quiet_time: Duration = 35.0
    # Above hellos, LLDP and the fastest BFD together.
    idle_rate: Capacity = 1e6


PROFILES = {
    "standard": Quirks(),
    "junos": Quirks(state_apart=True),
    "iosxr": Quirks.model_validate(
        {"quiet_time": "65s", "has_ospf_state": False, "hides_min_bandwidth": True}
    ),
    "eos": Quirks(instance="default", omits_defaults=True, one_isis_metric=True, has_ospf_state=False),
    "srlinux": Quirks(
        instance="default", omits_defaults=True, has_ospf=False, power_off_optics=False, max_paths=1
    ),
}


def _profile(name: object) -> str:
    if str(name) not in PROFILES:
        raise InputError(f"{unknown('profile', str(name), PROFILES)} (known: {', '.join(PROFILES)})")
    return str(name)


Profile = Annotated[str, PlainValidator(_profile)]
Igp = Literal["isis", "ospf", "none"]


class OpenConfigDevice(Section):
    profile: Profile | None = None
    quirks: Quirks = Quirks()


class OpenConfigOptions(DriverOptions):
    igp: Igp | None = None
    drain_metric: int | None = Field(default=None, ge=1)
    profile: Profile = "standard"
    quirks: Quirks = Quirks()

    def quirks_of(self, device: OpenConfigDevice) -> Quirks:
        """Its profile's, then those given for all devices, then its own."""
        given = {
            name: getattr(quirks, name)
            for quirks in (self.quirks, device.quirks)
            for name in quirks.model_fields_set
        }
        return PROFILES[device.profile or self.profile].model_copy(update=given)
