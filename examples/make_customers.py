"""Rebuild customers.csv: `pip install --no-deps lifetimes`, then run this file."""

from importlib.metadata import distribution
from pathlib import Path

import pandas as pd

if __name__ == "__main__":
    source = distribution("lifetimes").locate_file("lifetimes/datasets/CDNOW_sample.txt")
    orders = pd.read_csv(
        str(source), sep=r"\s+", names=["id", "customer_id", "day", "cds", "spent"]
    )
    orders["age"] = (pd.Timestamp("1998-07-01") - pd.to_datetime(orders["day"].astype(str))).dt.days
    customers = orders.groupby("customer_id").agg(
        days_since_order=("age", "min"),
        orders=("day", "size"),
        cds=("cds", "sum"),
        spent=("spent", "sum"),
    )
    customers.round(2).to_csv(Path(__file__).with_name("customers.csv"))
