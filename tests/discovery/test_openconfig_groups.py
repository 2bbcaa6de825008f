"""A group's ``min-links``, from simulated routers to the file."""

import pytest
from support.openconfig.leaves import at
from support.openconfig.rigs import strict, write_config
from support.openconfig.routers import PORT

from mmcfs_daemon import read_topology

PORTS = ("eth1", "eth2", "eth3", "eth4")
MIN_LINKS = at(f"{PORT}/aggregation/config/min-links", "ae0")


@pytest.mark.parametrize("transport", ["gnmi", pytest.param("netconf", marks=pytest.mark.slow)])
def test_min_links_is_the_larger_of_the_two_ends_and_follows_them(mmcfs, tmp_path, transport):
    def read(field):
        return [getattr(link, field) for link in read_topology(path).links]

    with strict(tmp_path, transport, PORTS, groups={"ae0": PORTS[1:]}) as rig:
        config, path, routers = write_config(rig), tmp_path / "links.csv", rig.counterpart.routers
        path.unlink()
        routers["r1"].config[MIN_LINKS], routers["r2"].config[MIN_LINKS] = 2, 3
        first = mmcfs("discover", config, "-o", path)
        assert (first.status, read("min_links")) == (0, [None, 3, 3, 3])
        assert "lag r1-ae0, min_links 3" in first.out

        header, *rows = path.read_text().splitlines()
        path.write_text("\n".join([f"{header},delay (ms)", *(f"{row},4" for row in rows), ""]))
        routers["r2"].config[MIN_LINKS] = 1
        second = mmcfs("discover", config, "-o", path)
        assert (second.status, read("min_links"), read("delay")) == (0, [None, 2, 2, 2], [0.004] * 4)
        assert "~ r1-r2_2: min_links 3 -> 2" in second.out
