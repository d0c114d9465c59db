"""Rebuild customers.csv: 2,000 invented customers, in four kinds."""

import numpy as np
import pandas as pd

# The customers of each kind, and their usual days since an order, orders a year and basket.
KINDS = [(800, 45, 5, 35), (550, 280, 2, 40), (450, 12, 30, 30), (200, 40, 8, 180)]

rng = np.random.default_rng(0)
rows = np.vstack([usual * rng.lognormal(0, 0.2, (count, 3)) for count, *usual in KINDS])
table = pd.DataFrame(rng.permutation(rows), columns=["days_since_order", "orders", "basket"])
table = table.round({"days_since_order": 0, "orders": 0, "basket": 2})
table = table.astype({"days_since_order": int, "orders": int})
table.insert(0, "customer_id", 10_001 + table.index)
table.to_csv("examples/customers.csv", index=False)
