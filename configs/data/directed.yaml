# The paper's example of an optimum that does not contain the minimum equivalent digraph.
directed: true
# Optional. With it, a misspelt node in a link is an error.
nodes: [a, b, c, d, e]
links:
  - {source: a, target: b, capacity: 1}
  - {source: b, target: e, capacity: 1}
  - {source: e, target: d, capacity: 1}
  - {source: d, target: c, capacity: 1}
  - {source: c, target: a, capacity: 1}
  - {source: a, target: d, capacity: 1}
  - {source: d, target: b, capacity: 1}
