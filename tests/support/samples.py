"""One small file of each foreign format, and ways to pack and read files."""

import io
import tarfile
import zipfile
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl

from mmcfs_daemon.formats.traffic.files import read_traffic
from mmcfs_daemon.formats.traffic.options import TrafficOptions

BERLIN = ZoneInfo("Europe/Berlin")
GML = """\
Creator "by hand"
graph [
  # a comment
  node [ id 0 label "S&#227;o Paulo" Longitude -46.6 Latitude -23.5 graphics [ x 1 ] ]
  node [ id 1 label "None" ]
  node [ id 2 label "None" ]
  node [ id 3 label "AT&T &not" ]
  edge [ source 0 target 1 LinkSpeed "10" LinkSpeedUnits "G" LinkSpeedRaw 1.0E10 ]
  edge [ source 0 target 1 LinkSpeed "155" LinkSpeedUnits "M" id "e7" ]
  edge [ source 2 target 2 ]
  edge [ source 2 target 3 capacity_gbps 2.5 ]
]
"""
GRAPHML = """\
<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
  <key id="d0" for="node" yfiles.type="nodegraphics"/>
  <key id="d1" for="edge" attr.name="Bandwidth" attr.type="string"><default>10G</default></key>
  <graph edgedefault="undirected">
    <node id="n0"><data key="d0"><y:ShapeNode><y:NodeLabel>a</y:NodeLabel></y:ShapeNode></data></node>
    <node id="n1"/>
    <edge id="e0" source="n0" target="n1"/>
    <edge id="e1" source="n1" target="n0"><data key="d1">1G</data></edge>
  </graph>
</graphml>
"""
NODE_LINK = """\
{"nodes": [{"name": "a", "lon": 8, "lat": 47}, {"name": "b"}],
 "links": [
  {"source": 0, "target": 1, "capacity": 1e9, "watts": NaN},
  {"source": 1, "target": 0, "capacity": "10G"}]}
"""
SNDLIB = """\
?SNDlib native format; type: network; version: 1.0
# network example
META (
  time = 20260105-0300
  unit = GBITPERSEC
)
NODES (
  a ( 8.5 47.25 )
  b (-6 46)
)
LINKS (
  L1 ( a b ) 40.00 0.00 3.00 0.00 ( 10.00 1.00 40.00 3.00 )
)
DEMANDS (
  D1 ( a b ) 1 2.00 UNLIMITED
  D2 ( a b ) 1 0.50 4
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
"""
SNDLIB_XML = """\
<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><time>20260105-0300</time><unit>GBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="a"><coordinates><x>8.5</x><y>47.25</y></coordinates></node>
   <node id="b"><coordinates><x>-6</x><y>46</y></coordinates></node>
  </nodes>
  <links><link id="L1"><source>a</source><target>b</target>
   <preInstalledModule><capacity>40.0</capacity></preInstalledModule>
   <additionalModules><addModule><capacity>10.0</capacity></addModule></additionalModules></link></links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>a</source><target>b</target><demandValue> 2.5 </demandValue></demand>
 </demands>
</network>
"""
PYNTM = """\
INTERFACES_TABLE,,,,,
node_object_name,remote_node_object_name,name,cost,capacity,circuit_id
b,a,b1,20,100,red
a,b,a1,20,100,blue
b,a,b2,30,100,blue
a,b,a2,20,100,red
,,,,,
NODES_TABLE
name,lon,lat
a,8.5,47
spare,0,0

DEMANDS_TABLE
source,dest,traffic,name
a,b,30,one
a,b,12,two
"""
GRAPH = """\
NODES 3
label x y
z 0 0
b 0 0
a 0 0

EDGES 2
label src dest weight bw delay
e0 0 2 1 1000 1
e1 2 0 1 1000 1
"""
DEMANDS = "DEMANDS 2\nlabel src dest bw\nd0 2 1 5\nd1 0 2 7\n"


def totem(minute, rates='<dst id="b">1.5</dst>'):
    return (
        f"<TrafficMatrixFile><info><date>2026-01-05T03:{minute:02}:00</date>"
        '<units><unit type="delay" value="ms"/><unit type="bandwidth" value="mbps"/></units></info>'
        f'<IntraTM ASID="1"><src id="a">{rates}</src></IntraTM></TrafficMatrixFile>'
    )


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def zipped(files, compression=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, compression)
    return packed.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def tarred(files, compression=""):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=f"w:{compression}") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(as_bytes(content))
            archive.addfile(entry, io.BytesIO(as_bytes(content)))
    return packed.getvalue()


def workbook(number_formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, number_format in dict(number_formats).items():
            sheet[cell].number_format = number_format
    saved = io.BytesIO()
    book.save(saved)
    # Without the time of saving, so that a seed always does the same damage.
    parts = unzipped(saved.getvalue())
    return zipped(parts | {"docProps/core.xml": b"<coreProperties/>"})


def read_csv_traffic(content, nodes="abc", **options):
    Path("traffic.csv").write_bytes(as_bytes(content))
    return read_traffic("traffic.csv", nodes, BERLIN, TrafficOptions(**options))


def rows(traffic):
    return [row.tolist() for row in traffic.rates]
