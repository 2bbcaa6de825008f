# What do a proof under ECMP and redundancy cost, at each alpha?
#
#   mmcfs study configs/studies/sweep.yaml -o sweep
# These are planned. Patterns such as zoo/*.gml work too.
topologies: [../data/ports.csv]
# These are planned and replayed, with each alpha in every window.
configs: [../minimal.yaml]
alphas: [0.3, 0.5, 0.7]
# Each has keys of a config's planning section.
options:
  paper: {routing: best}
  ecmp: {routing: ecmp}
  redundant: {routing: ecmp, redundant: true}
seeds: [0]
