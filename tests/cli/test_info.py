import pytest

HEADER = "source,target,capacity\n"


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (HEADER + "a,b,100G\nb,c,10000\n", "t.csv:3: took a number without a unit as bit/s on 1 link"),
        (
            "All speeds in Gbit/s\n" + HEADER + "a,b,10\n",
            "t.csv: took bare numbers as Gbit/s, since the title",
        ),
        (HEADER + "a,b,1\nb,a,1\nb,c,1\nc,b,1\n", "t.csv:3: took 2 pairs of opposite rows"),
        (HEADER + "Bern,b,1\nb,bern,1\n", 't.csv:3: took "Bern" and "bern" for two nodes'),
        (
            "source,target,capacity,wake_tme\na,b,1,5\n",
            't.csv:1: took "wake_tme" for wake_time',
        ),
        ("source,target,capacity,a_lon,a_lat\na,b,1,8 E,47 N\n", "t.csv:2: left out the positions"),
    ],
)
def test_what_may_not_be_what_was_meant_gets_a_notice(mmcfs, write, content, notice):
    outcome = mmcfs("info", write("t.csv", content), "--json")
    assert outcome.err.startswith(f"note: {notice}")
    assert outcome.json["notes"][0].startswith(notice)


def test_info_says_what_it_assumed_and_left_out(mmcfs, write):
    path = write("t.csv", "source;target;capacity (Gbit/s);owner\na;b;10;x\nb;c;;y\n")
    found = mmcfs("info", path, "--default-capacity", "1G", "--json").json
    assert (found["format"], found["units"]) == ("CSV with semicolons", "bare numbers are Gbit/s")
    assert found["notes"] == [
        "left out the columns owner",
        "took the default capacity for 1 link",
        "took weight 1 for every link",
        "named 2 links after the ends",
    ]
    shown = mmcfs("info", path, "--default-capacity", "1G").out
    assert all(text in shown for text in (found["format"], found["units"], *found["notes"]))


def test_info_counts_delays_and_lists_the_groups_with_min_links(mmcfs, write):
    rows = "a,b,1G,ae0,2,4\na,b,2x1G,ae0,1,4\nb,c,1G,ae0,,0.5\nc,d,1G,,,"
    path = write("t.csv", f"source,target,capacity,lag,min_links,delay (ms)\n{rows}")
    found = mmcfs("info", path, "--json").json
    assert (found["delays"], "found no delay for 1 link" in found["notes"]) == (4, True)
    assert found["min_links"] == [{"lag": "ae0", "source": "a", "target": "b", "members": 3, "min_links": 2}]
    shown = mmcfs("info", path).out
    assert "ae0 (a to b) needs 2 of 3" in shown
    assert "4, of 0.5 ms to 4 ms" in shown
