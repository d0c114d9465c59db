# bwkm fit --config conf/fit.yaml
# Keys are the flags without their dashes in front. A flag on the command line wins.
input: examples/flights.csv
output: out/flights
k: 6
categorical: [carrier, origin]
