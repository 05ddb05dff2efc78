"""From a round to a factor L: one file for each rule, and one for each way of betting."""
