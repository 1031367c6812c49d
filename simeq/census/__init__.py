"""The census extract of Angrist and Krueger (1991): its rows, and the sums that stand in for them."""
