"""The IMU: its calibration, preintegration and gravity."""
