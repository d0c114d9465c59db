# A standalone cluster: a master, two workers, and a service that submits the example.
#
#   make py-files
#   docker compose up --detach --build
#   docker compose run --rm submit

x-spark: &spark
  build: docker  # the official apache/spark image, plus NumPy, pandas and PyArrow
  volumes:
    - shared:/shared
    - ./dist:/app/dist:ro
    - ./jobs:/app/jobs:ro
    - ./examples:/app/examples:ro

x-worker: &worker
  <<: *spark
  depends_on: [master]
  command:
    - /opt/spark/bin/spark-class
    - org.apache.spark.deploy.worker.Worker
    - --cores
    - "1"
    - --memory
    - 1g
    - --work-dir
    - /tmp/spark-work
    - spark://master:7077

services:
  master:
    <<: *spark
    hostname: master
    command:
      - /opt/spark/bin/spark-class
      - org.apache.spark.deploy.master.Master
      - --host
      - master
    ports:
      - "127.0.0.1:7077:7077"
      - "127.0.0.1:8080:8080"

  worker-1:
    <<: *worker

  worker-2:
    <<: *worker

  submit:
    <<: *spark
    profiles: [submit]
    depends_on: [worker-1, worker-2]
    command:
      - bash
      - -ec
      - |
        submit() {
          /opt/spark/bin/spark-submit --master spark://master:7077 \
            --conf "spark.driver.host=$${SPARK_LOCAL_IP:-$$(hostname -i)}" \
            --py-files /app/dist/bwkm_spark.zip "$$@"
        }
        submit /app/jobs/fit.py --input /app/examples/flights.csv --k 6 --standardize \
          --sample-size 10000 --output /shared/flights --overwrite
        submit /app/jobs/predict.py --input /app/examples/flights.csv --model /shared/flights \
          --output /shared/flights-scored --overwrite

volumes:
  shared:
