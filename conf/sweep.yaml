# bwkm sweep --config conf/sweep.yaml
input: examples/flights.csv
output: out/flights-sweep
k: 2..12
columns: [dep_delay, arr_delay, air_time, miles]
