"""What every layer uses: errors, limits, progress, time grids, simplices, the cost model and pyadjoint blocks."""
