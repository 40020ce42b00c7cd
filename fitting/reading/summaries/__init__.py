"""Read tables whose rows each stand for many jobs: totals, histograms and frequency tables."""
