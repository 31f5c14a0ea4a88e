"""Problem files with several runs of one rig: a batch of measurements, or a calibration that pools its runs."""
