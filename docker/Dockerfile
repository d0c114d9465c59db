FROM apache/spark:4.1.2-scala2.13-java21-python3-ubuntu

USER root
# bwkm_spark itself arrives with each job, through --py-files.
RUN pip install --no-cache-dir numpy pyarrow "pandas<3" pyyaml tqdm \
    && install -d -o spark -g spark /shared
USER spark
