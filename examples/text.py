"""The topics of a text file that has one document on each line. README.md has the steps."""

import sys

from pyspark.ml import Pipeline
from pyspark.ml.feature import IDF, CountVectorizer, RegexTokenizer, StopWordsRemover
from pyspark.sql import SparkSession

from bwkm_spark import BWKMeans as KMeans

spark = SparkSession.builder.getOrCreate()
pipeline = Pipeline(
    stages=[
        RegexTokenizer(inputCol="value", outputCol="tokens", pattern=r"\W+", minTokenLength=3),
        StopWordsRemover(inputCol="tokens", outputCol="words"),
        CountVectorizer(inputCol="words", outputCol="counts", minDF=2),
        IDF(inputCol="counts", outputCol="features"),
        KMeans(k=int(sys.argv[2]), distanceMeasure="cosine", handleInvalid="skip"),
    ]
)
*_, counter, _, model = pipeline.fit(spark.read.text(sys.argv[1])).stages
topics = model.topFeatures(8, counter.vocabulary)
for size, words in zip(model.summary.clusterSizes, topics, strict=True):
    print(f"{size:7,}  {' '.join(words)}")
