# bwkm predict --config conf/predict.yaml, after the fit in fit.yaml
model: out/flights
input: examples/flights.csv
output: out/flights-scored
