"""Where the project is, the smallest inputs, and what a test does without a real component."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "stored"

NIGHT = 'schedule: [{name: night, from: "23:00", to: "06:00", alpha: 0.5}]\n'
RING = """\
id,source,target,capacity
ab,a,b,10G
bc,b,c,10G
cd,c,d,10G
da,d,a,10G
"""


def need(lacking):
    """Skips for want of a real component, unless the run promised to have them all."""
    if lacking:
        (pytest.fail if os.environ.get("MMCFS_REQUIRE_REAL") else pytest.skip)(lacking)
