"""The biased bootstrap (Gillam–Lester, 2018): far tails of any statistic of a resample."""
